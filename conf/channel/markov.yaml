_target_: torchcoop.Markov
doppler: [0, 0.04] # f_D·T per step: one number, or a range drawn for each link and frame
order: 1
hold: null # symbols that share one step; null is 1, or 2 in pipeline=turbo_cdma

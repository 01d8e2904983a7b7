_target_: torchcoop.Rician
k_factor: 3.0 # line-of-sight over scattered power, not in dB
coherence: frame

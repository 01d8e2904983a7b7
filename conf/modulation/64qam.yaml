_target_: torchcoop.QAM
order: 64

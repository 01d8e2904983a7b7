_target_: torchcoop.Mean

_target_: torchcoop.AWGN

_target_: torchcoop.BFSK

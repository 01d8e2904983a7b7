_target_: torchcoop.BPSK

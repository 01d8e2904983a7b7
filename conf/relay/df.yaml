_target_: torchcoop.DecodeAndForward

_target_: torchcoop.Selective

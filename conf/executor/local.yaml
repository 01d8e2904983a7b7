_target_: torchcoop.LocalExecutor

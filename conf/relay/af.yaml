_target_: torchcoop.AmplifyAndForward

_target_: torchcoop.AmplifyAndForward
gain: variable # or fixed: set by the mean SNR of the relay's incoming hop

learned:
  _target_: torchcoop.LearnedLambda
  checkpoint: null # the shipped weights; or the weights.pt or last.ckpt of a training run

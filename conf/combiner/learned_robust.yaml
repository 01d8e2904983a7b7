learned_robust:
  _target_: torchcoop.LearnedRobust
  checkpoint: null # the shipped weights; or the weights.pt or last.ckpt of a training run

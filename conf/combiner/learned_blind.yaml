learned_blind:
  _target_: torchcoop.LearnedBlind
  checkpoint: null # the shipped weights; or the weights.pt or last.ckpt of a training run

ml:
  _target_: torchcoop.MaximumLikelihood

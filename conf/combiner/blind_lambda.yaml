blind_lambda:
  _target_: torchcoop.BlindLambda
  alpha: 0.1

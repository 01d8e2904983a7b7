blind_lambda:
  _target_: torchcoop.combiners.blind.BlindLambda
  alpha: 0.1

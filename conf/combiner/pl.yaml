pl:
  _target_: torchcoop.PiecewiseLinear

ml_average:
  _target_: torchcoop.AverageML

mrc:
  _target_: torchcoop.MRC
  scale: 1.0

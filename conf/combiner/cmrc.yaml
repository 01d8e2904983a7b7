cmrc:
  _target_: torchcoop.CooperativeMRC

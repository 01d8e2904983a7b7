cmrc_min:
  _target_: torchcoop.CooperativeMRCMin

mmse:
  _target_: torchcoop.MMSE

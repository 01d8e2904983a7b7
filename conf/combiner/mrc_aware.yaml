mrc_aware:
  _target_: torchcoop.ErrorAwareMRC

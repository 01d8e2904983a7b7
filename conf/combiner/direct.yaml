direct:
  _target_: torchcoop.Direct

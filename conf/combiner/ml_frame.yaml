ml_frame:
  _target_: torchcoop.FrameML
  nodes: 16

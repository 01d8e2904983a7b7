ml_frame:
  _target_: torchcoop.combiners.ml_frame.FrameML
  nodes: 16

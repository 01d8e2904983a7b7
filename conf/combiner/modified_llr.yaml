modified_llr:
  _target_: torchcoop.ModifiedLLR
  error_rate: 0.025
  scale: 1.0

ml_matched:
  _target_: torchcoop.MatchedML

ml_robust:
  _target_: torchcoop.RobustML
  freedom: 3 # of Student's t law; fewer degrees give heavier tails

lambda_mrc:
  _target_: torchcoop.LambdaMRC

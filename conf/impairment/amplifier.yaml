amplifier:
  _target_: torchcoop.Amplifier
  backoff_db: 3 # the saturation power over the mean input power
  smoothness: 2 # of Rapp's curve
  at: all # or relays, destination: the receivers whose links it acts on

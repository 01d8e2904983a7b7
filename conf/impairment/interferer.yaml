interferer:
  _target_: torchcoop.Interferer
  power_db: 10 # the mean interference-to-noise ratio
  at: all # or relays, destination: the receivers whose links it acts on

phase_noise:
  _target_: torchcoop.PhaseNoise
  degrees: 3 # the rms step for each symbol
  at: all # or relays, destination: the receivers whose links it acts on

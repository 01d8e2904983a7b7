distortion:
  _target_: torchcoop.Distortion
  evm: 0.1 # the error vector magnitude, as a ratio
  at: all # or relays, destination: the receivers whose links it acts on

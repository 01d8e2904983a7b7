carrier_offset:
  _target_: torchcoop.CarrierOffset
  cycles: 0.003 # the step for each symbol is uniform within ± this
  at: all # or relays, destination: the receivers whose links it acts on

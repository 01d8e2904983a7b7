# @package _global_
# Offsets within ±0.01 cycles a symbol and phase noise of 3° a symbol, on every link.
defaults:
  - override /combiner: [cmrc]

title: "Carrier drift, with and without tracking"
snr_db: "0:10:30"
stop:
  rel_error: 0.15
  max_seconds: 20
pipeline:
  pilots: 4
cases:
  "steady carrier": []
  "drift": ["impairment=[carrier_offset,phase_noise]", "impairment.carrier_offset.cycles=0.01"]
  "drift, tracked":
    - "impairment=[carrier_offset,phase_noise]"
    - "impairment.carrier_offset.cycles=0.01"
    - "pipeline.tracking=0.01"

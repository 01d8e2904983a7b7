# @package _global_
# The source and the relay share one node's power. The best is near a position of 0.63 and a share
# of 0.8, and needs 0.7 dB less than an even split at the midpoint.
defaults:
  - override /combiner: [cmrc]

title: "Where to put the relay, and how to split the power"
snr_db: "24:3:30"
target: 1e-6
stop:
  rel_error: 0.03
pipeline:
  path_loss_exponent: 3
  frame_length: 10 # the BER does not depend on it, and short frames are quicker
sweep:
  key: pipeline.positions
  values: [0.3, 0.4, 0.5, 0.63, 0.75, 0.85]
  label: "Relay position"
  key2: pipeline.power
  values2: "0.5:0.1:0.9"
  label2: "Source's share of the power"
figure:
  y: snr

# @package _global_
defaults:
  - override /metric: outage

snr_db: "0:15:60"
model:
  _target_: outdated.selection
  theory: outdated.asymptote
  correlation: 0.9

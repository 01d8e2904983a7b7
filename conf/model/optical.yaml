# @package _global_
defaults:
  - override /metric: outage

title: "An optical link in turbulence, with a radio link beside it"
snr_db: "0:10:70"
model:
  _target_: torchcoop.models.optical
  alpha: 4.2
  beta: 1.4

# @package _global_
defaults:
  - override /metric: outage

title: "The best of several full-duplex relays"
snr_db: "0:10:50"
model:
  _target_: torchcoop.models.full_duplex
  relays: 3
  loop_db: 10 # the residual self-interference over the noise

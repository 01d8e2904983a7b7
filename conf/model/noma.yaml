# @package _global_
defaults:
  - override /metric: outage

title: "The far user of cooperative NOMA"
snr_db: "0:10:60"
model:
  _target_: torchcoop.models.noma
  far_share: 0.8 # of the power
  near_gain: 4 # the near user's mean SNR over the far user's
  needed: 1 # the SINR at which the near user decodes

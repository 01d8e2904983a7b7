# @package _global_
defaults:
  - override /metric: outage

title: "A relay that harvests its power"
snr_db: "0:10:70"
model:
  _target_: torchcoop.models.swipt
  split: 0.5 # the share of the received power that is harvested
  efficiency: 0.8
  needed: 3 # the SNR at which the relay decodes
  slots: 2

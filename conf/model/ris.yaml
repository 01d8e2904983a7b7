# @package _global_
defaults:
  - override /metric: outage

title: "A reflecting surface"
snr_db: "-16:4:8"
model:
  _target_: torchcoop.models.ris
  elements: 8
  gain_db: 0 # the further gain of each path

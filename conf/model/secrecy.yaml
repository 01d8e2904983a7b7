# @package _global_
defaults:
  - override /metric: outage

title: "Secrecy with relay selection"
snr_db: "5:10:55"
model:
  _target_: torchcoop.models.secrecy
  relays: 3
  eavesdropper_snr: 3 # not in dB

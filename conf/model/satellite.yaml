# @package _global_
defaults:
  - override /metric: outage

title: "The best of several shadowed satellite links"
snr_db: "0:5:35"
model:
  _target_: torchcoop.models.satellite
  links: 3
  b: 0.126 # half of the scattered power
  m: 10.1
  omega: 0.835 # the mean power of the line of sight

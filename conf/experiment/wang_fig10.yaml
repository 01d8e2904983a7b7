# @package _global_
# Wang et al. 2007, fig. 10. Relays are equally spaced, and the path-loss exponent is 3.
defaults:
  - override /combiner: [cmrc]

title: "C-MRC with several branches and hops"
snr_db: "0:5:25"
pipeline:
  positions: even
  path_loss_exponent: 3
cases:
  "1 branch, 2 hops": []
  "1 branch, 3 hops": ["pipeline.hops=3"]
  "the same 2 relays as branches": ["pipeline.relays=2", "pipeline.positions=[0.3333,0.6667]"]
  "2 branches, 2 hops": ["pipeline.relays=2"]
  "2 branches, 3 hops": ["pipeline.relays=2", "pipeline.hops=3"]
  "3 branches, 2 hops": ["pipeline.relays=3"]

# @package _global_
# Karami, arXiv:1803.04070, fig. 8. snr_db is 1 / σ_w². His LLR curve is that of mrc.
# With no limit on the selection set, every other user is a candidate.
defaults:
  - override /pipeline: turbo_cdma

title: "50 interferers, the best partner of them all"
snr_db: "-8:1:-3"
sampling: plain
stop:
  max_bits: 2e7
code:
  early_stopping: true
pipeline:
  interferers: 50
cases:
  "no cooperation": ["pipeline.relays=0", "combiner=direct"]
  "R = 5 dB": ["pipeline.rice_spread_db=5", "pipeline.candidates=50"]
  "R = 10 dB": ["pipeline.rice_spread_db=10", "pipeline.candidates=50"]

# @package _global_
# Karami, arXiv:1803.04070, fig. 7. snr_db is 1 / σ_w². His LLR curve is that of mrc.
defaults:
  - override /pipeline: turbo_cdma

title: "100 interferers, the best partner of 10"
snr_db: "-6:2:4"
sampling: importance
stop:
  max_bits: 2e7
code:
  early_stopping: true
pipeline:
  interferers: 100
cases:
  "no cooperation": ["pipeline.relays=0", "combiner=direct"]
  "R = 5 dB": ["pipeline.rice_spread_db=5"]
  "R = 10 dB": ["pipeline.rice_spread_db=10"]

# @package _global_
# Djeumou et al. 2006, fig. 7: each relay sends 30 dB above the source.
defaults:
  - override /channel: awgn
  - override /combiner: [mrc, mmse, ml]

title: "Bad relays on Gaussian links, high cooperation power"
snr_unit: per_dimension
snr_db: "0:1:11"
sampling: importance
stop:
  max_bits: 5e7
pipeline:
  gain_db:
    sr: -8
    rd: 30
cases:
  "1 relay": ["combiner=[direct,mrc,mmse,ml]"]
  "4 relays": ["pipeline.relays=4"]

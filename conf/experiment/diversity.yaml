# @package _global_
# MRC trusts a relay's errors, and keeps the direct link's slope. With C-MRC, each relay adds 1 to it.
defaults:
  - override /combiner: [cmrc]

title: "Decode-and-forward relays on Rayleigh links"
figure:
  knowledge: false
  height: 3.9
cases:
  "no relay": ["pipeline.relays=0", "combiner=direct", "snr_db=0:10:60"]
  "1 relay": ["combiner=[mrc,cmrc]", "snr_db=0:10:60"]
  "2 relays": ["pipeline.relays=2", "snr_db=0:10:40"]
  "3 relays": ["pipeline.relays=3", "snr_db=0:8:32"]

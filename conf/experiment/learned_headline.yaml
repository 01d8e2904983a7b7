# @package _global_
# The network has no feedback. C-MRC and ML get the source-relay gain, or its estimate.
defaults:
  - override /combiner: [learned, cmrc, ml]

title: "A learned receiver without feedback, beside C-MRC with it"
snr_db: "0:10:60"
stop:
  rel_error: 0.04
  max_bits: 3e6
  max_seconds: 120
cases:
  "exact gains": []
  "one pilot": ["pipeline.pilots=1", "combiner=[learned,cmrc,cmrc_aided]"]
baseline: cmrc
figure:
  split: true

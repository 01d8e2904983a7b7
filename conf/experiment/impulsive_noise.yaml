# @package _global_
# 2% of the samples are hit, 20 dB above the noise. ml_matched is told that, and ml_robust is not.
defaults:
  - override /impairment: [impulses]
  - override /combiner: [cmrc, ml_robust, ml_matched]

title: "Impulsive noise on every link"
snr_db: "0:10:30"
stop:
  rel_error: 0.1
cases:
  "independent impulses": []
  "bursts of 8": ["impairment.impulses.burst=8"]
baseline: cmrc
figure:
  split: true

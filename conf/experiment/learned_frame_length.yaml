# @package _global_
# A short frame reveals little about the relay. With one symbol, ml_average is the best possible.
defaults:
  - override /combiner: [learned, learned_blind, cmrc, ml_average, ml_frame, ml]

title: "The learned λ against the frame length"
snr_db: 20
stop:
  rel_error: 0.02
sweep:
  key: pipeline.frame_length
  values: [1, 3, 10, 30, 100, 300, 1000]
  label: "Symbols per frame"

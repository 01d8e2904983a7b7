# @package _global_
# The two networks beside the blind rules, the receivers that need source-relay CSI, and
# ml_frame, which is the best possible without instantaneous feedback.
defaults:
  - override /combiner:
      [learned, learned_blind, blind_lambda, channel_blind, cmrc, ml_average, ml_frame, ml]

title: "A learned λ beside the blind rules and the receivers with feedback"
stop: # the curves that matter lie within 10% of each other
  rel_error: 0.02
  max_bits: 1e8
  max_seconds: 120

# @package _global_
# cmrc and ml use outdated source-relay CSI. ml_frame uses only that link's statistics.
defaults:
  - override /combiner: [cmrc, ml, ml_frame]

title: "Late feedback of the source-relay gain"
snr_db: "0:10:30"
cases:
  "ρ = 1": []
  "ρ = 0.99": ["pipeline.feedback_correlation=0.99"]
  "ρ = 0.9": ["pipeline.feedback_correlation=0.9"]
baseline: ml_frame
figure:
  split: true

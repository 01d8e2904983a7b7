# @package _global_
# Wang et al. 2007, fig. 7.
defaults:
  - override /combiner: [cmrc, lambda_mrc, ml]

title: "C-MRC, λ-MRC and ML"
cases:
  "relay near the source": ["pipeline.gain_db.sr=30"]
  "relay near the destination": ["pipeline.gain_db.rd=30"]
  "equal links": []

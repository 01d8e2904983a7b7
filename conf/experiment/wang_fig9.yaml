# @package _global_
# Wang et al. 2007, fig. 9.
defaults:
  - override /modulation: qpsk
  - override /combiner: [mrc, cmrc]

title: "C-MRC and MRC with QPSK"
cases:
  "relay near the source": ["pipeline.gain_db.sr=30"]
  "relay near the destination": ["pipeline.gain_db.rd=30"]
  "equal links": []

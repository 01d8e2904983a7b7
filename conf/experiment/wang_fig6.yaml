# @package _global_
# Wang et al. 2007, fig. 6.
defaults:
  - override /combiner: [cmrc, cmrc_min]

title: "C-MRC with the equivalent SNR and with the weakest hop"
cases:
  "relay near the source": ["pipeline.gain_db.sr=30"]
  "relay near the destination": ["pipeline.gain_db.rd=30"]
  "equal links": []

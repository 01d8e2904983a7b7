# @package _global_
# Wang et al. 2007, fig. 8. Selective relaying checks blocks of 100 bits.
defaults:
  - override /combiner: [mrc]

title: "DF with C-MRC, AF and selective relaying"
cases:
  "DF, equal links": ["combiner=cmrc"]
  "AF, equal links": ["relay=af"]
  "selective, equal links": ["relay=selective"]
  "DF, near the source": ["combiner=cmrc", "pipeline.gain_db.sr=30"]
  "AF, near the source": ["relay=af", "pipeline.gain_db.sr=30"]
  "selective, near the source": ["relay=selective", "pipeline.gain_db.sr=30"]
  "DF, near the destination": ["combiner=cmrc", "pipeline.gain_db.rd=30"]
  "AF, near the destination": ["relay=af", "pipeline.gain_db.rd=30"]
  "selective, near the destination": ["relay=selective", "pipeline.gain_db.rd=30"]

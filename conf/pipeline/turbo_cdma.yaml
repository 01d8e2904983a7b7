# @package _global_
defaults:
  - override /channel: markov
  - override /code: turbo
  - override /combiner: [mrc, modified_llr, ml]

snr_db: "-6:2:2" # 1 / σ_w², per antenna and coded bit
pipeline:
  _target_: torchcoop.TurboCdmaPipeline
  relays: 1 # or 0 for no cooperation
  chips: 50
  antennas: 3
  interferers: 100
  interference: gaussian # or chips
  rice_spread_db: 10 # standard deviation of the partner link's Rice factor
  candidates: 10 # the partner is the best of this many users
  gain_db:
    sd: 0
    sr: 0
    rd: 0
  pilots: null # pilot symbols for each fade of every link; null is perfect CSI
  feedback_correlation: 1 # between the partner's gain and its fed-back CSI; below 1 is outdated
  frame_length: null # symbols in a frame; null is 100, or a code's own length

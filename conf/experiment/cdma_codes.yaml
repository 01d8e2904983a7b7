# @package _global_
# Why complementary codes matter. Every family spends about 32 chips on a symbol: 4 sets take
# 8 on each of 4 bands. A delayed user is late by anything up to a whole symbol.
defaults:
  - override /pipeline: cdma_pair
  - override /combiner: [ml]

title: "Two cooperating pairs on Rayleigh links, 32 chips per symbol"
snr_db: "0:5:20"
pipeline:
  pairs: 2
  shortcut: false
  frame_length: 10
cases: # where interference sets the error rate, importance sampling only slows a run
  "complementary, aligned": []
  "complementary, delayed": ["pipeline.max_delay=8"]
  "Walsh, aligned": ["pipeline.codes=walsh"]
  "Walsh, delayed": ["pipeline.codes=walsh", "pipeline.max_delay=32", "sampling=plain"]
  "Gold, aligned": ["pipeline.codes=gold", "sampling=plain"]
  "Gold, delayed": ["pipeline.codes=gold", "pipeline.max_delay=31", "sampling=plain"]

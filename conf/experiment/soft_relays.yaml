# @package _global_
# Who weighs a relay's doubt: the relay itself, or the destination. Under the table stands the
# energy that the relay has spent.
defaults:
  - override /combiner: [mrc]

title: "Relays that weigh their own doubt"
snr_db: "0:5:40"
stop:
  rel_error: 0.03
cases:
  "DF": ["combiner=[cmrc,learned]"]
  "link-adaptive DF": ["relay=adaptive"]
  "EF": ["relay=ef"]
baseline: cmrc

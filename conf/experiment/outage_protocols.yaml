# @package _global_
# After Laneman, Tse and Wornell 2004. At 1 bit per channel use, the two slots of one relay
# need an SNR of 3 (4.8 dB).
defaults:
  - override /metric: outage
  - override /combiner: [mrc]

title: "Outage of relaying protocols at 1 bit per channel use"
snr_db: "0:10:60"
cases:
  "direct transmission": ["pipeline.relays=0", "combiner=direct"]
  "fixed DF": []
  "selective DF": ["relay=selective"]
  "AF": ["relay=af"]
  "fixed-gain AF": ["relay=af", "relay.gain=fixed"]
  "selective DF, best of 3": ["relay=selective", "pipeline.relays=3", "pipeline.selection=best"]
figure:
  ylim: [1e-14, null]

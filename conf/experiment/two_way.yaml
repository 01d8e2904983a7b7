# @package _global_
# Network coding saves slots, and pays for them with errors.
defaults:
  - override /model: two_way
  - override /metric: throughput

title: "Two-way relaying: A's frames that reach B whole"
snr_db: "0:5:35"
stop: {rel_error: 0.02}
figure:
  labels: {xor: XOR, pnc: physical-layer network coding, analog: analog network coding}

# @package _global_
# After Björnson, Özdogan and Larsson 2020. Both hops have the mean SNR snr_db. A path through the
# surface also suffers the second hop's path loss, here 40 dB, but needs one slot and not two.
defaults:
  - override /metric: outage

title: "A reflecting surface or a DF relay, at 1 bit per channel use"
cases:
  "DF relay": ["pipeline.direct=false", "combiner=mrc", "snr_db=5:5:35"]
  "surface of 8": ["model=ris", "model.gain_db=-40", "snr_db=21:3:36"]
  "surface of 32": ["model=ris", "model.gain_db=-40", "model.elements=32", "snr_db=10:2:16"]
figure:
  labels: {ris: ideal phases}

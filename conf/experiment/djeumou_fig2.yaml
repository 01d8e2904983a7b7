# @package _global_
# Djeumou et al. 2006, fig. 2. The paper does not state ρ₀, which is snr_db here.
defaults:
  - override /channel: awgn
  - override /combiner: [mrc, mmse, ml]

title: "Good relays on Gaussian links, ρ₀ = 0 dB"
snr_unit: per_dimension
snr_db: 0
sampling: importance
stop:
  max_bits: 5e7
pipeline:
  gain_db:
    sr: 8
sweep: # the cooperation SNR runs from −20 to 40 dB
  key: pipeline.gain_db.rd
  values: "-20:5:40"
  label: "Cooperation SNR over ρ₀ (dB)"
cases:
  "1 relay": ["combiner=[direct,mrc,mmse,ml]"]
  "4 relays": ["pipeline.relays=4"]

# @package _global_
# Djeumou et al. 2006, fig. 4. The paper does not state ρ₀, which is snr_db here.
defaults:
  - override /channel: awgn
  - override /combiner: [mrc, mmse, ml]

title: "Bad relays on Gaussian links, ρ₀ = 10 dB"
snr_unit: per_dimension
snr_db: 10
sampling: importance
stop:
  max_bits: 5e7
pipeline:
  gain_db:
    sr: -8
sweep: # the cooperation SNR runs from −20 to 40 dB
  key: pipeline.gain_db.rd
  values: "-30:5:30"
  label: "Cooperation SNR over ρ₀ (dB)"
cases:
  "1 relay": ["combiner=[direct,mrc,mmse,ml]"]
  "4 relays": ["pipeline.relays=4"]

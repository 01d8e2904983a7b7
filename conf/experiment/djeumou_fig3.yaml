# @package _global_
# Djeumou et al. 2006, fig. 3. The paper does not state ρ₀, which is snr_db here.
defaults:
  - override /channel: awgn
  - override /combiner: [mrc, mmse, ml]

title: "Medium relays on Gaussian links, ρ₀ = 6 dB"
snr_unit: per_dimension
snr_db: 6
sampling: importance
stop:
  max_bits: 5e7
pipeline:
  gain_db:
    sr: 0
sweep: # the cooperation SNR runs from −20 to 40 dB
  key: pipeline.gain_db.rd
  values: "-26:5:34"
  label: "Cooperation SNR over ρ₀ (dB)"
cases:
  "1 relay": ["combiner=[direct,mrc,mmse,ml]"]
  "4 relays": ["pipeline.relays=4"]

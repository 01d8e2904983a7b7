# @package _global_
# After Björnson, Matthaiou and Debbah 2013. Distortion caps each link's SNR at 1 / EVM², so an
# outage is certain at any power once the threshold is above that ceiling.
defaults:
  - override /metric: outage
  - override /impairment: [distortion]
  - override /combiner: [mrc]

title: "Outage of two hops with distorting transmitters, at a threshold of 15 dB"
snr_db: "10:10:60"
metric:
  threshold_db: 15
pipeline:
  direct: false
cases:
  "DF, ideal": ["impairment.distortion.evm=0"]
  "DF, EVM 0.15": ["impairment.distortion.evm=0.15"]
  "AF, ideal": ["relay=af", "impairment.distortion.evm=0"]
  "AF, EVM 0.1": ["relay=af"]
  "AF, EVM 0.15": ["relay=af", "impairment.distortion.evm=0.15"]

# @package _global_
# Chen and Laneman 2004, fig. 5. snr_db is the total energy per bit over N0.
defaults:
  - override /modulation: bfsk_noncoherent
  - override /combiner: [ml_average]

title: "Relay at 0.9 of the way, path-loss exponent 4"
snr_db: "0:5:35"
pipeline:
  positions: 0.9
  path_loss_exponent: 4
  power: total
cases:
  "no relay":
    - combiner=direct
    - pipeline.relays=0
    - pipeline.positions=null
    - pipeline.path_loss_exponent=null
  "noncoherent BFSK": ["combiner=[ml_average,pl]"]
  "coherent BFSK": ["modulation=bfsk"]
  "BPSK": ["modulation=bpsk"]

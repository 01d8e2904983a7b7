snr_db: -5
snr_unit: esn0
sampling: importance
stop:
  rel_error: 0.05
  max_seconds: null
  max_bits: 3000000.0
seed: 0
device: cpu
workers: auto
out: finished/turbo_cdma_tilted
title: null
cases: null
sweep:
  key: null
  values: null
  label: null
target: null
baseline: null
figure:
  size: screen
  height: null
  title: null
  xlabel: null
  ylabel: null
  labels: null
  xlim: null
  ylim: null
  curves: null
  cases: null
  baseline: null
  ratio_lim: null
  panels: both
  split: false
  legend: auto
  theory: true
  knowledge: null
modulation:
  _target_: torchcoop.BPSK
channel:
  _target_: torchcoop.Markov
  doppler:
  - 0
  - 0.04
  order: 1
  hold: null
relay:
  _target_: torchcoop.DecodeAndForward
  decode: false
code:
  _target_: torchcoop.TurboCode
  k: 64
  iterations: 6
  interleaver: random
  interleaver_seed: null
  early_stopping: false
  feedback: 7
  forward: 5
  puncturing:
  - - 1
    - 1
  - - 1
    - 0
  - - 0
    - 1
  terminate: true
  backend: auto
  bit_interleaver: false
combiner:
  mrc:
    _target_: torchcoop.MRC
    scale: 1.0
  modified_llr:
    _target_: torchcoop.ModifiedLLR
    error_rate: 0.025
    scale: 1.0
  ml:
    _target_: torchcoop.MaximumLikelihood
metric:
  _target_: torchcoop.BitErrorRate
executor:
  _target_: torchcoop.LocalExecutor
pipeline:
  _target_: torchcoop.TurboCdmaPipeline
  relays: 1
  chips: 50
  antennas: 3
  interferers: 100
  interference: gaussian
  rice_spread_db: 10
  candidates: 10
  gain_db:
    sd: 0
    sr: 0
    rd: 0
  pilots: null
  feedback_correlation: 1
  frame_length: null

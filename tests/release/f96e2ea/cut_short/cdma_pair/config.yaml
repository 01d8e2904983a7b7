snr_db: 10
snr_unit: esn0
sampling: auto
stop:
  rel_error: 1.0e-05
  max_seconds: 30
  max_bits: null
seed: 0
device: cpu
workers: auto
out: cut_short/cdma_pair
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
  _target_: torchcoop.Rayleigh
  coherence: frame
relay:
  _target_: torchcoop.DecodeAndForward
  decode: false
code:
  _target_: null
combiner:
  blind_lambda:
    _target_: torchcoop.BlindLambda
    alpha: 0.1
  ml:
    _target_: torchcoop.MaximumLikelihood
metric:
  _target_: torchcoop.BitErrorRate
executor:
  _target_: torchcoop.LocalExecutor
pipeline:
  _target_: torchcoop.CdmaPairPipeline
  pairs: 1
  codes: complementary
  sets: null
  code_length: null
  delays: null
  max_delay: 0
  partner_error: null
  even_amplitudes: null
  even_power: null
  gain_db:
    sd: 0
    sr: 0
    rd: 0
  shortcut: true
  pilots: null
  feedback_correlation: 1
  frame_length: null

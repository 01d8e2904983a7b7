defaults:
  - common
  - _self_
  - modulation: bpsk
  - channel: rayleigh
  - relay: df
  - code: none
  - impairment: []
  - combiner: [direct, mrc, cmrc, ml]
  - metric: ber
  - executor: local
  - pipeline: relay
  - model: null
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

snr_db: "0:5:30"
snr_unit: esn0
sampling: auto
stop:
  rel_error: 0.05
  max_seconds: 30
  max_bits: null
seed: 0
device: auto
workers: auto
out: null

title: null
cases: null
sweep:
  key: null
  values: null
  label: null
  key2: null
  values2: null
  label2: null

target: null
baseline: null
figure:
  size: screen
  height: null
  y: metric
  target: ${target}
  yscale: null
  title: null
  xlabel: null
  ylabel: null
  clabel: null
  labels: null
  styles: null
  xlim: null
  ylim: null
  clim: null
  curves: null
  cases: null
  baseline: ${baseline}
  ratio_lim: null
  panels: both
  split: false
  legend: auto
  theory: true
  knowledge: null

hydra:
  help:
    template: |
      Measure the bit error rate of cooperative receivers, with 95% intervals.

      Usage: python evaluate.py [key=value ...]        (installed: torchcoop-evaluate)

      Examples
        python evaluate.py combiner=cmrc
        python evaluate.py "combiner=[mrc,cmrc,ml]" snr_db=0:10:60
        python evaluate.py combiner=cmrc pipeline.gain_db.sr=30 channel.coherence=1
        python evaluate.py combiner=cmrc pipeline.relays=3 modulation=qpsk stop.rel_error=0.02
        python evaluate.py "combiner=[learned,cmrc]"       the shipped network
        python evaluate.py pipeline=turbo_cdma             coded CDMA; also pipeline=cdma_pair
        python evaluate.py impairment=impulses "combiner=[cmrc,ml_robust]"
        python evaluate.py pipeline=recorded pipeline.path=FILE   your own samples
        python evaluate.py model=swipt                     an SINR formula, not a pipeline
        python evaluate.py model=two_way metric=throughput       a protocol as a whole link
        python evaluate.py experiment=wang_fig7            a paper's figure
        python evaluate.py experiment=power_and_place      a sweep of two keys, and its best
        python evaluate.py -m combiner=mrc,cmrc            one run and folder for each
        python evaluate.py --config-dir mine combiner=own  your own combiner or experiment

      Choices
      $APP_CONFIG_GROUPS
      Settings, with their defaults
        snr_db=0:5:30           start:step:stop, a list such as [0,5], or one number
        snr_unit=esn0           or ebn0, or per_dimension (2 Es/N0)
        pipeline.relays=1       relayed branches; 0 is a point-to-point link
        pipeline.hops=2         links in each branch
        pipeline.gain_db.sr=0   a link's mean SNR above snr_db; also .sd and .rd
        pipeline.power=per_node or total, or the source's share of the total, such as 0.8
        channel.coherence=frame or the number of symbols per fade
        pipeline.pilots=null    exact gains, or pilots for each fade to estimate them from
        pipeline.tracking=null  or the largest carrier offset to follow, in cycles a symbol
        metric=ber              or ser, fer, outage, short_packet, capacity, throughput
        sampling=auto           or plain, importance, splitting (a second opinion)
        stop.rel_error=0.05     half-width of the 95% interval over the estimate
        stop.max_seconds=30     budget for each point; also stop.max_bits
        sweep.key=KEY           another x axis, with sweep.values; key2 and values2 make a map
        target=1e-4             print the SNR that each curve needs for it
        baseline=cmrc           add each curve's gain over it in dB, and a panel of ratios
        figure.y=metric         or snr: the SNR that reaches target, against the swept key
        figure.size=screen      or column (3.5 in), or page (7.16 in)
        seed=0  device=auto  workers=auto
        out=FOLDER              a new one under outputs/ by default; repeat it to resume

      Add --cfg job to see every key of your choices, without running.
      A run's folder holds results.csv, ber.png, ber.pdf, config.yaml and TensorBoard events.
      torchcoop-report turns finished runs into figures, tables and text for a paper.

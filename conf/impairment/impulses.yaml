impulses:
  _target_: torchcoop.ImpulsiveNoise
  probability: 0.02 # the share of the samples that are hit
  power_db: 20 # over the thermal noise
  burst: null # the mean length of a Markov burst; null hits samples independently
  at: all # or relays, destination: the receivers whose links it acts on

_target_: torchcoop.Rayleigh
coherence: frame # or the number of symbols per fade

"""Combiners whose λ comes from a trained network. Training is in :mod:`torchcoop.learning`."""

from torchcoop.combiners.learned.combiner import LearnedBlind, LearnedLambda

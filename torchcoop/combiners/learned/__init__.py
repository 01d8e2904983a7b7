"""Combiners that are trained networks. Training is in :mod:`torchcoop.learning`."""

from torchcoop.combiners.learned.base import LearnedCombiner
from torchcoop.combiners.learned.combiner import LearnedBlind, LearnedLambda
from torchcoop.combiners.learned.robust import LearnedRobust

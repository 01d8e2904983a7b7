"""Training of the learned combiners, on Lightning. ``import torchcoop`` does not load it."""

from torchcoop.learning.data import SimulatedFrames
from torchcoop.learning.module import LambdaTraining

__all__ = ["LambdaTraining", "SimulatedFrames"]

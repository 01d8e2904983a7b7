"""Training of the learned combiners, on Lightning. ``import torchcoop`` does not load it."""

from torchcoop.learning.data import SimulatedFrames
from torchcoop.learning.module import LambdaTraining, accelerator
from torchcoop.learning.recorded import RecordedFrames

__all__ = ["LambdaTraining", "RecordedFrames", "SimulatedFrames", "accelerator"]

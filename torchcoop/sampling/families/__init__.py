"""The families of laws that a fade or a noise sample is drawn from in place of its own."""

from torchcoop.sampling.families.base import Family, is_biased
from torchcoop.sampling.families.gaussian import GaussianFamily
from torchcoop.sampling.families.power import (
    EventFamily,
    GammaFamily,
    TailFamily,
    TiltFamily,
    line_of_sight_lost,
)

"""The draws of a whole link under plain sampling on a CPU, where no latent numbers are needed.

Nearly all of them are noise and bits. Those come from the generators that a pipeline uses.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchcoop.models.latent import Layout
from torchcoop.models.variables import Sample, Variable
from torchcoop.streams import normal, random_bits
from torchcoop.streams.normals import is_from_kernel

_CPU = torch.device("cpu")


def plain_samples(
    variables: Sequence[Variable],
    asked: int,
    trials: int,
    generator: torch.Generator | None,
    latent: Callable[[int], Tensor],
) -> list[Sample]:
    """Return the variables of some trials, with large Gaussian bases in single precision.

    Args:
        variables: What a trial draws.
        asked: How many of the first are calls of ``draw``. A caught call may need more of a bit
            than its value.
        trials: How many there are.
        generator: Their source.
        latent: Gives that many latent numbers for each trial, for all other variables.
    """
    large: dict[int, Sample] = {}
    for number, variable in enumerate(variables):
        shape = trials, variable.elements
        if not (variable.is_gaussian and is_from_kernel((trials, variable.width))):
            continue
        if variable.kind != "bits":
            dtype = torch.complex64 if variable.is_complex else torch.float32
            large[number] = Sample(normal(shape, generator, _CPU, dtype, 0.5**0.5))
        else:
            draw = random_bits if number < asked else normal
            large[number] = Sample(draw(shape, generator, _CPU))
    rest = Layout([each for number, each in enumerate(variables) if number not in large])
    small = iter(rest.samples(latent(rest.width)) if rest.width else ())
    return [large.get(number) or next(small) for number in range(len(variables))]

"""Long random spreading codes: new ±1 chips for every symbol, packed as the bits of integers."""

from collections.abc import Sequence

import torch
from torch import Tensor

_WORD = 62  # chips in an int64, clear of its sign


def random_codes(
    shape: Sequence[int], chips: int, generator: torch.Generator | None, device: torch.device
) -> Tensor:
    """Draw a code of ``chips`` fair chips for each place in ``shape``, as ``(words, *shape)``."""
    words = torch.empty((-(-chips // _WORD), *shape), dtype=torch.int64, device=device)
    words.random_(generator=generator)
    words[:-1] &= 2**_WORD - 1
    words[-1] &= 2 ** ((chips - 1) % _WORD + 1) - 1
    return words


def correlation(product: Tensor, chips: int) -> Tensor:
    """Return s₁ · s₂ of two unit-energy codes in float32, given their chip product ``s₁ ^ s₂``.

    >>> correlation(torch.tensor([0b0110]) ^ torch.tensor([0b0111]), chips=4)
    tensor(0.5000)
    """
    # Count the set bits of each pair, nibble and byte, then add the bytes up in the top one.
    ones = product - (product >> 1).bitwise_and_(0x5555555555555555)
    ones = (ones >> 2).bitwise_and_(0x3333333333333333).add_(ones.bitwise_and_(0x3333333333333333))
    ones = ones.add_(ones >> 4).bitwise_and_(0x0F0F0F0F0F0F0F0F)
    ones = ones.mul_(0x0101010101010101).bitwise_right_shift_(56)
    differing = ones[0] if len(ones) == 1 else ones.sum(0)
    return differing.float().mul_(-2 / chips).add_(1)

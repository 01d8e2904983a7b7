"""Checks that an array holds bits, LLRs or signed values. Each message says how to convert it."""

import torch
from torch import Tensor

from torchcoop.core.arrays.conversion import KindError, as_tensor
from torchcoop.core.arrays.trust import doubt, is_trusted, readable
from torchcoop.core.checks import SettingError

_ENOUGH = 16  # fewer values can look like anything by chance
_FROM_DECISIONS = "For bits that are wrong with probability p, pass (2 * bits - 1) * log((1-p) / p)"


def as_bits(key: str, value: object, device: torch.device, *, soft: bool = False) -> Tensor:
    """Return a tensor of 0 and 1 in any real dtype, and refuse other values.

    With ``soft``, values between 0 and 1 are accepted with a warning. ``key`` is the argument's
    name, for messages.
    """
    bits = as_tensor(key, value, device)
    if bits.is_complex():
        raise KindError(key, "must be 0 or 1, not complex. Bits of symbols are their LLRs > 0")
    if bits.dtype is torch.bool or not readable(bits) or _zero_or_one(bits):
        return bits
    low, high = (float(each) for each in bits.detach().aminmax())
    if not bits.isfinite().all():
        found = "NaN or infinity"
    elif (bits.abs() == 1).all():
        found = "±1. Pass x < 0 if −1 stands for bit 1, as in BPSK, and otherwise x > 0"
    elif low >= 0 and high <= 1:
        found = "fractions. If they are probabilities of a 1, pass p > 0.5"
        if soft:
            if not bits.requires_grad:  # a relaxation for training is deliberate
                doubt(key, f"gives mean symbols, since it holds {found}")
            return bits
    elif low >= 0 and (bits % 1 == 0).all():
        found = (
            f"whole numbers up to {high:g}. Unpack labels or bytes into bits first, most "
            "significant first, as numpy.unpackbits does"
        )
    else:
        found = f"values from {low:.3g} to {high:.3g}. If they are LLRs, pass llr > 0"
    raise SettingError(key, f"must be 0 or 1, but holds {found}")


def check_llrs(key: str, llr: Tensor) -> None:
    """Refuse an array that cannot hold LLRs, ln P(1) / P(0), and warn if it is unlikely to."""
    if not llr.is_floating_point():
        cure = "Demap samples first" if llr.is_complex() else "Scale quantised LLRs to floats"
        problem = f"must be a real floating-point tensor, not {llr.dtype}"
        raise KindError(key, f"{problem}. {cure}. {_FROM_DECISIONS}")
    if readable(llr):
        _judge_llrs(key, llr.detach())


def _judge_llrs(key: str, llr: Tensor) -> None:
    low, high = (float(each) for each in llr.aminmax())
    if not -1 <= low < high or llr.numel() < _ENOUGH:
        return
    if low < 0:
        if high == 1 and (llr.abs() == 1).all():
            hint = "BPSK symbols also have the opposite sign"
            doubt(key, f"holds only ±1, like hard decisions; {hint}. {_FROM_DECISIONS}")
    elif _zero_or_one(llr):
        problem = f"holds only 0 and 1: hard decisions, not LLRs. {_FROM_DECISIONS}"
        if llr.count_nonzero() >= llr.numel() / 8:
            raise SettingError(key, problem)
        doubt(key, problem)  # a few ones among zeros may be a deliberate test input
    elif high <= 1:
        doubt(key, "lies from 0 to 1, like probabilities. For those of a 1, pass log(p / (1 - p))")
    elif llr.numel() >= 4 * _ENOUGH:
        doubt(key, "is nowhere negative. Pass ln P(1) / P(0), which is negative for a 0")


def doubt_bits(key: str, values: Tensor, cure: str = "For ±1, pass 1 - 2.0 * bits") -> None:
    """Warn if what should be signed, such as samples or chips, is a mixture of 0 and 1."""
    if values.dtype is torch.bool and not is_trusted():
        doubt(key, f"is boolean, like bits. {cure}")
    elif (
        readable(values)
        and values.numel() >= 4
        and _zero_or_one(values)
        and values.numel() / 4 < values.count_nonzero() < values.numel()
    ):
        doubt(key, f"holds only 0 and 1, like bits. {cure}")


def doubt_column(key: str, shape: torch.Size, rows: str, item: str) -> None:
    """Warn of a column vector, as MATLAB saves one, where a sequence must lie on the last axis."""
    if len(shape) == 2 and shape[0] > shape[1] == 1 and not is_trusted():
        read = f"{shape[0]} {rows} of one {item} each"
        doubt(key, f"is a column, {tuple(shape)}, and is read as {read}. For one, pass .ravel()")


def _zero_or_one(values: Tensor) -> bool:
    return bool(((values == 0) | (values == 1)).all())

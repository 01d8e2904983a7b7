"""Warnings about samples that do not fit the gains and the noise that came with them."""

import math

import torch
from torch import Tensor

from torchcoop.core.arrays import doubt, doubt_bits, readable
from torchcoop.core.checks import SettingError
from torchcoop.files.recordings.layout import PAIRS
from torchcoop.files.recordings.pilots import Pilots
from torchcoop.modulation import BFSK, Modulation

_ENOUGH = 32  # the fewest samples for which random variation stays far inside the margins below
_MARGIN_DB = 10.0
_ON_A_LINE = 0.7  # a threshold on |E y²| / E|y|², which is 0 for noise and 1 for BPSK without noise


def doubt_samples(
    key: str, given: Tensor, white: Tensor, gain: Tensor, modulation: Modulation
) -> None:
    """Warn if samples look like bits, or if their power or phase does not fit their gain.

    Args:
        key: ``direct`` or ``relayed``.
        given: The samples as they were passed.
        white: The same with the gain's phase removed and scaled to unit noise variance,
            ``(frames, links, symbols, tones)``.
        gain: |h| on that scale, ``(frames, links, 1 or symbols)``.
        modulation: The modulation that was sent.
    """
    if not readable(white) or given.numel() < _ENOUGH:
        return
    white, gain = white.detach(), gain.detach()
    if not isinstance(modulation, BFSK):  # clean BFSK tones are 0 and 1, like bits
        doubt_bits(key, given, "Pass the received samples, y = h · x + n")
    noise = white.shape[-1] * (1.0 if white.is_complex() else 0.5)
    power = white.abs().square().sum(-1)
    excess_db = 10 * float((power / (gain.square() + noise)).mean().log10())
    # A noncoherent gain is a mean, and these frames may all lie in a fade.
    if excess_db > _MARGIN_DB or (modulation.coherent and -math.inf < excess_db < -_MARGIN_DB):
        side = "above" if excess_db > 0 else "below"
        doubt(
            key,
            f"its power is {abs(excess_db):.0f} dB {side} |{key}_gain|² plus the noise variance. "
            "Both are linear, and on the samples' scale: for a gain in dB pass 10 ** (db / 20), "
            "and for a power gain its root",
        )
    if white.is_complex() and modulation.binary and white.shape[2:] >= (_ENOUGH, 1):
        square = white.square().mean((2, 3))
        turned = (square.abs() > _ON_A_LINE * power.mean(2)) & (square.angle().abs() > math.pi / 3)
        if white.shape[-1] == 1 and turned.double().mean() > 1 / 3:
            doubt(
                key,
                f"lies off the axis that {key}_gain gives. Pass the complex h, not |h| or its "
                "conjugate. For the diagonal BPSK of 3GPP, multiply h by (1 + 1j) / sqrt(2)",
            )


def doubt_pilots(
    key: str, given: Tensor, white: Tensor, pilots: Pilots, variance: Tensor, modulation: Modulation
) -> None:
    """Warn if samples look like bits, or if their pilots do not fit their power and noise.

    ``white`` is the samples divided by the root of the noise ``variance``, shaped
    ``(frames, links, symbols, tones)``. ``key`` and ``given`` are as in :func:`doubt_samples`.
    """
    if not readable(white) or given.numel() < _ENOUGH:
        return
    if not isinstance(modulation, BFSK):
        doubt_bits(key, given, "Pass the received samples, y = h · x + n")
    margin, noise = 10 ** (_MARGIN_DB / 10), white.shape[-1]
    power = float(white.detach().abs().square().sum(-1).mean())
    claimed = float((pilots.mean.abs().square() / variance).detach().mean())
    scatter = float((pilots.scatter / variance).detach().mean()) / max(1, pilots.spare)
    error = float((2 / pilots.energy).mean())
    unlike = power > margin * (claimed + noise) or claimed > margin * (power + error)
    if unlike or scatter > margin:
        doubt(
            f"{key}_pilots",
            "do not fit the samples and their noise. Pass the pilots as they were received, on the "
            "samples' scale, and the symbols that were sent as pilot_symbols",
        )


def check_not_axes(given: Tensor, gain: Tensor) -> None:
    """Refuse two real columns or rows that are I and Q, and warn of two columns that may be.

    Two symbols or frames with the same ``gain``, ``(frames, 1, 1 or symbols)``, have the same
    power. I and Q of BPSK do not, unless its phase is near 45° or turns.
    """
    if given.is_complex() or given.ndim != 2 or min(given.shape) != 2 or not readable(given):
        return
    columns = given.shape[1] == 2
    first, second = given.detach().square().unbind(int(columns))
    difference = first - second
    least = max(0.2 * (first + second).mean(), 5 * difference.std() / len(first) ** 0.5)
    same_gain = not gain.diff(dim=2 * columns).any()
    unequal = same_gain and len(first) >= _ENOUGH and difference.mean().abs() > least
    read = f"is real and shaped {tuple(given.shape)}, so it is read as {len(given)} frames"
    if columns and unequal:
        problem = f"{read} of two symbols, but its columns differ in power. For {PAIRS}"
        raise SettingError("direct", problem)
    if columns and len(given) > 2:
        doubt("direct", f"{read} of two symbols. If its columns are {PAIRS}")
    elif unequal:
        doubt("direct", f"{read}, but they differ in power. For I and Q, pass x[0] + 1j * x[1]")


def doubt_few(key: str, samples: int) -> None:
    """Warn if a link has too few samples to estimate its noise variance."""
    if samples < _ENOUGH:
        doubt(key, f"has only {samples} samples to estimate the noise from. Pass noise_variance")


def doubt_transposed(direct_gain: torch.Size, relayed_gain: torch.Size, shape: torch.Size) -> None:
    """Warn if the gains vary over symbols but not over frames, as when frames are columns."""
    if len(shape) == 2 and min(shape) > 1 and direct_gain == relayed_gain == (1, shape[1]):
        doubt(
            "direct",
            f"is read as {shape[0]} frames of {shape[1]} symbols, but the gains change from symbol "
            "to symbol and not from frame to frame. If frames are columns, transpose every array; "
            "if not, broadcast the gains to the samples' shape",
        )

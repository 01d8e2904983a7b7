"""Measures the energy that a user's parts spend, since a stated SNR assumes unit energy."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import torch
from torch import nn

from torchcoop.core.arrays import trusted
from torchcoop.core.modules import copied
from torchcoop.core.own import is_own
from torchcoop.core.part import replaced
from torchcoop.modulation import Modulation
from torchcoop.pipelines import Pipeline, RelayPipeline
from torchcoop.systems.energy.channel import channel_cautions
from torchcoop.systems.energy.pipeline import pipeline_cautions
from torchcoop.systems.energy.relay import relay_cautions
from torchcoop.systems.energy.sender import impairment_cautions, modulation_cautions

_LONGEST = 4096
"""Uncoded frames are cut to this many symbols here, since a mean over the fades needs many
frames."""


def energy_cautions(pipeline: Pipeline, snr_db: Sequence[float], snr_unit: str) -> list[str]:
    """Return a warning for each of the user's parts whose energy is not what the SNR assumes."""
    # A recording's SNR is measured, and so assumes no energy.
    if pipeline.is_recorded or not _is_altered(*pipeline.modules()):
        return []
    found = modulation_energy_cautions(pipeline.modulation)
    with suppress(Exception), torch.no_grad(), trusted():
        pipeline = copied(pipeline).cpu().eval()
        if pipeline.code is None and pipeline.frame_length > _LONGEST:
            pipeline.frame_length = _LONGEST
        for check in _checks(pipeline, sorted(snr_db), snr_unit):
            with suppress(Exception):  # the run itself will report any error
                found.extend(check())
    return found


def modulation_energy_cautions(*modulations: Modulation | None) -> list[str]:
    """Return a warning for each of the user's modulations that lacks unit energy."""
    found: list[str] = []
    for each in modulations:
        if isinstance(each, Modulation) and _is_altered(*each.modules()):
            with suppress(Exception), torch.no_grad(), trusted():
                found.extend(modulation_cautions(copied(each).cpu().eval()))
    return found


def _checks(
    pipeline: Pipeline, snr_db: list[float], snr_unit: str
) -> Iterator[Callable[[], Iterator[str]]]:
    """Yield an energy check for each of channel, impairments, relay and pipeline that is altered.

    A part is altered if it is of a user's class, or a user has hooked, patched or edited it.
    """
    if _is_altered(*pipeline.channel.modules()):
        yield partial(channel_cautions, pipeline)
    if _is_altered(*pipeline._impairments):
        yield partial(impairment_cautions, pipeline)
    if isinstance(pipeline, RelayPipeline) and _is_altered(*pipeline.relay.modules()):
        ends = dict.fromkeys([snr_db[0], snr_db[len(snr_db) // 2], snr_db[-1]])
        yield partial(relay_cautions, pipeline, [pipeline.esn0_db(x, snr_unit) for x in ends])
    if _is_altered(pipeline):
        yield partial(pipeline_cautions, pipeline, snr_db[-1], snr_unit)


def _is_altered(*modules: nn.Module) -> bool:
    return any(is_own(each) or replaced(each) for each in modules)

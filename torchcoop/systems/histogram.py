"""Checks that a law which is estimated from a channel's fades reaches deep enough."""

from collections.abc import Iterator

from torchcoop.channels import Channel
from torchcoop.channels.sampled import DRAWS
from torchcoop.core.modules import copied
from torchcoop.observation import Conditions


def histogram_cautions(channel: Channel, conditions: Conditions) -> Iterator[str]:
    """Warn if a channel without ``law()`` has too few deep fades for a relay's mean error rate.

    The distribution of such a channel is a histogram of drawn fades. At a high SNR a relay errs
    only in fades so rare that the histogram may lack them.
    """
    if type(channel).law is not Channel.law or "sr" not in conditions.link_db:
        return
    law = copied(channel).law("sr")
    snr = 10 ** (conditions.link_db["sr"][1] / 10) / conditions.scenario.modulation.fade_scale
    if len(law.gain) > 1 and law.weight @ (-snr * law.gain.square()).exp() < 10 / DRAWS:
        yield (
            f"{type(channel).__name__} has no law(), so seen.average is worked out from {DRAWS:,} "
            "of its fades. At the highest SNR too few of those are deep, and combiners of level "
            "average may trust a relay too much. Give it a law()"
        )

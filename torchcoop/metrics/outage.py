"""The outage probability (Laneman, Tse and Wornell 2004), estimated by Monte Carlo simulation.

An outage depends on the links' SNRs alone, so only the fades and any pilots are simulated.
"""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from torchcoop.channels import Nakagami, Rician
from torchcoop.combiners import MRC, Combiner, Direct, SelectionCombining
from torchcoop.core.checks import SettingError, number
from torchcoop.core.part import overrides, writes
from torchcoop.core.words import Fact, Settings, as_text, some
from torchcoop.metrics.base import Faults, Metric
from torchcoop.modulation import BFSK
from torchcoop.pipelines import Pipeline, RelayPipeline
from torchcoop.relays import Delivery
from torchcoop.sampling import DIRECT, Noise, Sampling, Weights

_MAX_BITS = 66  # the most that slots · rate may be; it needs an SNR of about 200 dB
_FADE_SAMPLES = 16  # a link's fade and its weight take the memory of this many samples


class Outage(Metric):
    """The probability that the SNR after combining is below what an ideal code needs.

    Error propagation also counts as an outage: a combiner that uses the relays fails if one of them
    forwards a message that it could not decode. Under distortion or an interferer, each link
    counts with its signal-to-interference-and-noise ratio (Björnson, Matthaiou and Debbah 2013).

    Args:
        threshold_db: The SNR threshold.
        rate: In place of a threshold, the rate in bits per channel use, 1 by default. It needs an
            SNR of 2^(slots · rate) − 1. The source has one time slot, and so has each relay of the
            branches that may be active together.

    >>> Outage(rate=1).needed(RelayPipeline(relays=2))
    7.0
    """

    name = "outage"
    counts_bits = False
    further_combiners = ("sc",)

    def __init__(self, *, threshold_db: float | None = None, rate: float | None = None) -> None:
        super().__init__()
        self.threshold_db = self.rate = None
        if threshold_db is None:
            self.rate = number("rate", 1 if rate is None else rate, 1e-6, _MAX_BITS)
        elif rate is None:
            self.threshold_db = number("threshold_db", threshold_db, -100, 100)
        else:
            raise SettingError("rate", "cannot be set with metric.threshold_db, which replaces it")

    def needed(self, pipeline: RelayPipeline) -> float:
        """Return the SNR, not in dB, below which there is an outage."""
        if self.rate is None:
            return float(10 ** ((self.threshold_db or 0) / 10))
        return float(2 ** (pipeline.layout.slots * self.rate) - 1)

    def trials(self, pipeline: Pipeline) -> int:
        return 1

    def refusal(self, pipeline: Pipeline, combiner: Combiner) -> str | None:
        if not isinstance(pipeline, RelayPipeline) or overrides(pipeline, "observe", "forward"):
            return "it is defined for the links of pipeline=relay"
        if pipeline.code is not None:
            return "it stands for an ideal code, and would ignore this one; use fer or code=none"
        if isinstance(pipeline.modulation, BFSK) or not pipeline.modulation.coherent:
            return "it stands for ideal coherent signalling, and would ignore this modulation"
        if pipeline.layout.slots * (self.rate or 0) > _MAX_BITS:
            return f"that rate over {pipeline.layout.slots} slots needs an SNR above 200 dB"
        if reason := _beyond_an_sinr(pipeline):
            return reason
        if type(combiner) not in (Direct, MRC, SelectionCombining):
            return f"it is defined for direct, mrc and sc, and not for {combiner.name}"
        if type(combiner) is not Direct and not writes(pipeline.relay, "delivery"):
            return f"{type(pipeline.relay).__name__} does not say in delivery() what it passes on"
        return None

    def symbolwise(self, pipeline: Pipeline, combiners: Mapping[str, Combiner]) -> bool:
        return True

    def chunk_frames(self, pipeline: Pipeline, usual: int) -> int:
        assert isinstance(pipeline, RelayPipeline)
        samples = usual * pipeline.frame_length * pipeline.samples_per_symbol
        samples <<= pipeline.modulation.bits_per_symbol - 1
        return max(usual, samples // (_FADE_SAMPLES * len(pipeline.layout.network.kinds)))

    def faults(
        self,
        pipeline: Pipeline,
        combiners: Mapping[str, Combiner],
        frames: int,
        esn0_db: float,
        generator: torch.Generator,
        sampling: Sampling,
    ) -> Faults:
        assert isinstance(pipeline, RelayPipeline)
        wiring, needed = pipeline.wiring, self.needed(pipeline)
        mean = pipeline.mean_gain(pipeline.link_db(esn0_db))
        fades = wiring.fades(mean, (frames, 1), generator, sampling, needed / _shares(pipeline))
        unsent = pipeline.modulation.points[0].expand(frames, 1, 1)  # only pilots meet noise
        draws = pipeline.pilots or pipeline.impairments
        noise = pipeline.noise(unsent, generator, sampling) if draws else Noise()
        links = wiring.layout.heard(wiring.estimated(fades.gain, mean, noise))
        direct, hops = wiring.layout.split(links.gain.square())
        relayed, variance = None, None
        if pipeline.impairments:
            first, variance = _variances(pipeline, direct, hops, noise)
            direct, hops = direct / first, hops / variance
        if pipeline.relays and any(type(each) is not Direct for each in combiners.values()):
            mean_snr = wiring.known(links).mean.square()
            if variance is not None:  # a fixed gain is set for thermal noise alone
                mean_snr = (mean_snr + 1) / variance - 1
            relayed = Delivery(*pipeline.relay.delivery(hops, mean_snr, needed))
        direct = direct[:, 0] * pipeline.direct
        failed = (_fails(type(each), direct, relayed, needed) for each in combiners.values())
        weights = Weights(fades.weight, noise.weight())
        return Faults([each.view(torch.uint8) for each in failed], weights)

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        if settings.get("threshold_db") is not None:
            limit = f"below {as_text(settings['threshold_db'])} dB"
        else:
            limit = f"too low for {some(settings.get('rate') or 1, 'bit')} per channel use, "
            limit += "counting every slot that the protocol reserves"
        return Fact("outage", f"an outage is a combined SNR {limit}")


def _beyond_an_sinr(pipeline: RelayPipeline) -> str:
    """Return why no SINR describes the pipeline's impairments, or nothing if one does."""
    radios = pipeline.wiring.radios
    if radios and pipeline.pilots:
        return "with an impairment or tracking it needs exact gains; set pipeline.pilots=null"
    if radios.left_out() or any(law.probability for law in radios.laws(pipeline.modulation)):
        return "an SINR describes distortion and one interferer, and no other impairment; use fer"
    return ""


def _variances(
    pipeline: RelayPipeline, direct: Tensor, hops: Tensor, noise: Noise
) -> tuple[Tensor, Tensor]:
    """Return the power of noise, distortion and interference on links of these SNRs."""
    laws = pipeline.wiring.radios.laws(pipeline.modulation)

    def of(snr: Tensor, hop: int) -> Tensor:
        law = laws.destination if hop in (DIRECT, pipeline.hops - 1) else laws.relays
        fade: Tensor | float = 0.0
        if law.interference:
            luck = noise.of_hop(hop).quantiles((len(snr), snr.shape[1], 1), 1, snr.device)
            fade = -luck.clamp(min=1e-300).log()
        variance: Tensor = law.variance(snr, fade)
        return variance

    return of(direct, DIRECT), torch.stack([of(x, n) for n, x in enumerate(hops.unbind(2))], 2)


def _shares(pipeline: RelayPipeline) -> float:
    """Return the diversity order: how many Rayleigh fades the SNR after MRC is like a sum of.

    In an outage each has only a share of the threshold, so the sampler must draw fades that deep.
    """
    channel, m = pipeline.channel, 1.0
    if isinstance(channel, Nakagami):
        m = float(np.max(channel.m))
    elif isinstance(channel, Rician):
        m = (channel.k_factor + 1) ** 2 / (2 * channel.k_factor + 1)
    return m * pipeline.antennas * (pipeline.direct + pipeline.layout.branches)


def _fails(kind: type, direct: Tensor, relayed: Delivery | None, needed: float) -> Tensor:
    if kind is Direct or relayed is None:
        return direct < needed
    total = direct + relayed.snr.sum(1) if kind is MRC else direct.maximum(relayed.snr.amax(1))
    return (total < needed) | relayed.spoilt.any(1)

"""Impulsive noise, independent or in Markov bursts (Alam, Labeau and Kaddoum, arXiv:1903.00495)."""

import torch
from torch import Tensor

from torchcoop.core.checks import SettingError, number
from torchcoop.core.words import Fact, Settings, as_text
from torchcoop.impairments.base import Impairment, placed
from torchcoop.impairments.hits import add_impulses_, has_few_hits
from torchcoop.impairments.law import NoiseLaw
from torchcoop.impairments.link import RadioLink


class ImpulsiveNoise(Impairment):
    """Adds CN(0, power) to some of the samples.

    Args:
        probability: The share of the samples that are hit.
        power_db: The power of an impulse over that of the thermal noise.
        burst: The mean length of a run of hits, from a two-state Markov chain. By default each
            sample is hit independently.
        at: As for :class:`Impairment`.

    >>> import torchcoop as tc
    >>> pipeline = tc.RelayPipeline(impairments=[tc.ImpulsiveNoise(burst=8)])
    >>> pipeline(4, 10.0).seen.raw.shape  # (frames, links, symbols)
    torch.Size([4, 2, 100])
    """

    on_cdma = "adds"
    has_theory = True

    def __init__(
        self,
        *,
        probability: float = 0.02,
        power_db: float = 20.0,
        burst: float | None = None,
        at: str = "all",
    ) -> None:
        super().__init__(at=at)
        self.probability = number("probability", probability, 0, 1)
        self.power_db = number("power_db", power_db, -100, 100)
        self.burst = None if burst is None else number("burst", burst, 1, 1e9)
        if self.burst and self.probability > self.burst / (1 + self.burst):
            most = f"at most {self.burst / (1 + self.burst):.3g} of the samples"
            raise SettingError("burst", f"of this mean length can cover {most}; lower probability")
        self._law = NoiseLaw(self.probability, 10 ** (self.power_db / 10), self.burst)

    def receive(self, samples: Tensor, link: RadioLink) -> Tensor:
        if link.modulation.coherent and has_few_hits(
            self._law, link._noise, samples.shape, samples.device
        ):
            copy = samples.clone(memory_format=torch.contiguous_format)
            return add_impulses_(copy, self._law, link.generator)
        luck = link.quantiles("sample", self._law.switching[0])
        impulses = link.gaussian(self._law.impulse_power)
        if self.burst is None:
            hit = luck < self.probability
        else:
            hit = self._bursts(luck, link._most_exposed(impulses))
        return samples + impulses.where(hit, 0)

    def _bursts(self, luck: Tensor, start: Tensor) -> Tensor:
        """Run the Markov chain without a loop.

        A small number makes a sample a hit whatever came before, and a large one makes it clean.
        Any other keeps the state, or swaps it if bursts are shorter than by chance.

        The chain is reversible, so it runs both ways from any sample. If ``start`` is where a hit
        would harm most, a rare error hangs on that sample's draws alone, and the sampler finds it.
        """
        begins, ends = self._law.switching
        hit, clean = luck < min(begins, 1 - ends), luck > 1 - min(ends, 1 - begins)
        time = torch.arange(luck.shape[-1], device=luck.device)
        hit = torch.where(time == start, luck < self.probability, hit)
        fixed = hit | clean | (time == start)
        earlier = (time * fixed).cummax(-1).values
        later = time[-1] - (time * fixed.flip(-1)).cummax(-1).values.flip(-1)
        decided = torch.where(time >= start, earlier, later)
        state = hit.gather(-1, decided)
        return state ^ ((time - decided) % 2 == 1) if begins + ends > 1 else state

    def added_to(self, law: NoiseLaw, energy: float) -> NoiseLaw | None:
        return None if law.probability else NoiseLaw(*self._law[:3], *law[3:])

    @staticmethod
    def in_words(settings: Settings) -> Fact:
        power, share, burst = map(settings.get, ("power_db", "probability", "burst"))
        how = f"in Markov bursts of mean length {as_text(burst)}" if burst else "independently"
        clause = f"Gaussian impulses {as_text(power)} dB above the noise hit samples {how}"
        clause += f", with probability {as_text(share)}"
        return placed("bursts" if burst else "impulses", clause, settings, "alam2019impulsive")

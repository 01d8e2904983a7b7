"""A relay pipeline at one SNR, as the formulas take it: independent links with known laws."""

from dataclasses import dataclass

from torchcoop.channels import Law, Rician
from torchcoop.channels.array import array_law
from torchcoop.core.part import is_ours, writes
from torchcoop.links import lmmse
from torchcoop.pipelines import RelayPipeline
from torchcoop.relays import Relay


@dataclass(frozen=True)
class Model:
    """Means are the roots of mean SNRs at one antenna, and scale the laws."""

    pipeline: RelayPipeline
    direct: float | None
    branches: list[tuple[float, ...]]
    """The means of each branch's hops."""

    @classmethod
    def of(cls, pipeline: RelayPipeline, snr_db: float) -> "Model | None":
        """Return the model, or None if the laws of the gains that receivers use are unknown.

        With pilots those are the estimates: a Rayleigh link leaves one of a lower mean SNR.
        """
        channel, mean = pipeline.channel, pipeline.mean_gain(pipeline.link_db(snr_db))
        if not (writes(channel, "law") and channel.independent_links):
            return None
        if array_law(channel, "sd", pipeline.antennas) is None:
            return None
        if pipeline.pilots is not None:
            if not (is_ours(type(channel)) and isinstance(channel, Rician)) or channel.k_factor:
                return None
            mean = mean * lmmse.loss(mean.square(), pipeline.pilots, pipeline.modulation)
        direct, hops = pipeline.split(mean)
        branches = [tuple(each) for each in hops[0].tolist()]
        return cls(pipeline, float(direct) if pipeline.direct else None, branches)

    def law(self, link: str = "sd", refine: int = 1) -> Law:
        """Return the law of a kind of link, after MRC over the antennas that it ends at."""
        antennas = 1 if link == "sr" else self.pipeline.antennas
        law = array_law(self.pipeline.channel, link, antennas, refine)
        assert law is not None
        return law

    @property
    def relay(self) -> Relay:
        """The pipeline's."""
        return self.pipeline.relay

    @property
    def least_snr(self) -> float:
        """Below this a threshold silences a relay."""
        return self.relay.silent_below

    @property
    def steady(self) -> bool:
        """Whether no link fades."""
        return all(len(self.law(link).gain) == 1 for link in ("sd", "sr", "rd"))

    def direct_only(self) -> "Model":
        """Return the model of a receiver that ignores the relays."""
        return Model(self.pipeline, self.direct, [])

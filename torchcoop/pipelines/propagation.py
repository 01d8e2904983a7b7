"""How a frame crosses the links that the destination hears."""

import torch
from torch import Tensor

from torchcoop.links import Links
from torchcoop.modulation import Modulation
from torchcoop.observation import Gains
from torchcoop.pipelines.layout import NetworkLayout
from torchcoop.relays import Known, Relay
from torchcoop.sampling import Noise

Arrival = tuple[Tensor, Tensor, Gains]
"""The direct link's samples, the branches', and their gains."""


def carry(
    symbols: Tensor, links: Links, layout: NetworkLayout, relay: Relay, known: Known | None
) -> Arrival:
    """Send ``symbols`` over the direct link and through the relays."""
    gain, hop_gains = layout.split(links.gain)
    direct = (links.send if layout.direct else links.absent)(symbols, slice(1))
    hops = [slice(1 + hop, None, layout.hops) for hop in range(layout.hops)]
    told = {} if known is None else {"known": known}
    branches, relayed = links.relay(relay, symbols, hop_gains, hops, **told)
    # Copies: a view would carry the source-relay gains along with it.
    return direct, branches, Gains(gain * layout.direct, relayed.clone())


def square_law(
    arrival: Arrival,
    symbols: Tensor,
    links: Links,
    layout: NetworkLayout,
    modulation: Modulation,
    noise: Noise,
) -> Arrival:
    """Return what a noncoherent receiver has. It knows who is sending, and only their mean SNR.

    It adds up its antennas' energies. Their sum is the same along any axes, so the first is
    taken along the signal, and the others hold only noise.
    """
    direct, branches, gains = arrival
    mean, mean_hops = layout.split(links.of_heard(links.mean.unsqueeze(-1)).to(direct.dtype))
    mean = mean.expand(len(symbols), -1, -1) * layout.direct
    if spare := layout.antennas - 1:

        def idle(heard: Tensor) -> Tensor:
            silence = torch.zeros_like(heard[..., :1]).repeat(1, spare, 1)
            samples = modulation.transmit(symbols, silence, noise)
            return torch.add(heard, samples.unflatten(1, (spare, heard.shape[1])).sum(1))

        direct, branches = idle(direct) if layout.direct else direct, idle(branches)
    return direct, branches, Gains(mean, mean_hops[:, :, -1] * (gains.relayed > 0))

"""Links as a user writes them, with nothing in them that helps a sampler."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

import torchcoop as tc

_CMRC = tc.CooperativeMRC()


def zero_forcing(streams: int = 2, antennas: int = 4) -> Callable[[int, Any], Any]:
    """Return Sionna's ``mc_fun`` for QPSK streams on a Rayleigh channel, with zero-forcing.

    Its SNR is each stream's Es/N0 in dB. The equalizer squares the channel's condition number,
    which at a BER of 1e-15 calls for double precision.
    """
    from sionna.phy import channel, mapping, mimo

    usual = {"precision": "double", "device": "cpu"}
    source, mapper = mapping.BinarySource(**usual), mapping.Mapper("qam", 2, **usual)
    fading = channel.FlatFadingChannel(streams, antennas, return_channel=True, **usual)
    demapper = mapping.Demapper("maxlog", "qam", 2, hard_out=True, **usual)

    def mc_fun(batch_size: int, ebno_db: Any) -> tuple[Tensor, Tensor]:
        no = 10 ** (-ebno_db / 10)
        bits = source([batch_size, 2 * streams])
        y, h = fading(mapper(bits), no)
        x_hat, no_eff = mimo.zf_equalizer(y, h, no * torch.eye(antennas), precision="double")
        return bits, demapper(x_hat, no_eff)

    return mc_fun


class AlphaMu(tc.Channel):
    """α-μ fading: the power is a gamma variate of shape μ, raised to 2 / α. Its mean is 1."""

    independent_links = independent_blocks = True

    def __init__(self, alpha: float = 3, mu: int = 2) -> None:
        super().__init__()
        self.alpha, self.mu = alpha, mu
        self.scale = math.gamma(mu) / math.gamma(mu + 2 / alpha)

    def forward(
        self,
        shape: tuple[int, int, int],
        generator: torch.Generator | None = None,
        tilt: Tensor | None = None,
    ) -> Tensor:
        clusters = torch.empty((*shape, self.mu), dtype=torch.float64, device=self.device)
        power: Tensor = clusters.exponential_(generator=generator).sum(-1) ** (2 / self.alpha)
        return self.scale * power


def cmrc_on_one_relay(draw: tc.Draw, snr: float) -> tc.Decoded:
    """The default pipeline: BPSK through a decode-and-forward relay, on Rayleigh block fading."""
    bits = draw.bits(100)
    sd, sr, rd = (snr**0.5 * draw.rayleigh() for _ in range(3))
    direct, first = tc.Hop(bits, sd), tc.Hop(bits, sr)
    seen = direct.observation(tc.Hop(first.bits, rd), source_relay=first)
    return tc.Decoded(bits, _CMRC(seen), slots=2)


def cmrc_on_ofdm(draw: tc.Draw, snr: float, subcarriers: int = 64, taps: int = 4) -> tc.Decoded:
    """BPSK through a decode-and-forward relay, with C-MRC on each subcarrier."""
    bits = draw.bits(subcarriers)
    gains = torch.fft.fft((snr / taps) ** 0.5 * draw.rayleigh(size=(3, taps)), subcarriers)
    direct, first = tc.Hop(bits, gains[:, 0]), tc.Hop(bits, gains[:, 1])
    seen = direct.observation(tc.Hop(first.bits, gains[:, 2]), source_relay=first)
    return tc.Decoded(bits, _CMRC(seen), slots=2)

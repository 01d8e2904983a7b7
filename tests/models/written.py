"""The models of tests/reference/models.csv and some hard ones, written as a user would."""

import torch

import torchcoop as tc


def power(draw, size=()):
    return draw.rayleigh(size=size).abs() ** 2


def noma_far(draw, snr):
    def far(g):
        return 0.8 * snr * g / (0.2 * snr * g + 1)

    g0, g1, g2 = (power(draw) for _ in range(3))
    return far(g0) + (far(4 * g1) >= 1) * snr * g2


def swipt(draw, snr):
    sd, sr, rd = (power(draw) for _ in range(3))
    return snr * sd + (0.5 * snr * sr >= 3) * 0.8 * 0.5 * snr * sr * rd


def full_duplex(draw, snr):
    each = [
        torch.minimum(snr * power(draw) / (10 * power(draw) + 1), snr * power(draw))
        for _ in range(3)
    ]
    return torch.stack(each).amax(0)


def secrecy(draw, snr):
    best = draw.exponential(size=(3, 2)).amin(2).amax(1)
    return (1 + snr * best) / (1 + 3 * draw.exponential())


def ris(draw, snr, elements):
    return (
        snr * (draw.rayleigh(size=elements).abs() * draw.rayleigh(size=elements).abs()).sum(1) ** 2
    )


def optical(draw, snr):
    return torch.maximum(snr * (draw.gamma(4.2) * draw.gamma(1.4)) ** 2, snr * power(draw))


def satellite(draw, snr):
    h = (2 * 0.126) ** 0.5 * draw.rayleigh(size=3) + (0.835 * draw.gamma(10.1, size=3)).sqrt()
    return snr * (h.abs() ** 2).amax(1)


def three_branches(draw, snr):
    return snr * power(draw, 3).sum(1)


def amplified(draw, snr):
    first, second = snr * power(draw), snr * power(draw)
    return first * second / (first + second + 1)


REFERENCE = {
    "noma_far": (noma_far, {"metric": tc.Outage(threshold_db=0)}),
    "swipt": (swipt, {"metric": tc.Outage(rate=1, slots=2)}),
    "full_duplex": (full_duplex, {"metric": tc.Outage()}),
    "secrecy": (secrecy, {"metric": tc.Outage(threshold_db=3.0103)}),
    "ris_8": (ris, {"metric": tc.Outage(), "elements": 8}),
    "ris_64": (ris, {"metric": tc.Outage(), "elements": 64}),
    "optical": (optical, {"metric": tc.Outage()}),
    "satellite": (satellite, {"metric": tc.Outage()}),
    "short_packet": (three_branches, {"metric": tc.ShortPacket(n=200, k=100)}),
    "af_capacity": (amplified, {"metric": tc.Capacity(slots=2)}),
}


def zero_forcing(draw, snr):
    """The first stream's SNR is exponential with the mean snr."""
    h = draw.rayleigh(size=(2, 2))
    return snr / torch.linalg.inv(h.mH @ h)[:, 0, 0].real


def zero_forcing_errors(draw, snr):
    h, noise = draw.rayleigh(size=(2, 2)), draw.rayleigh(size=2)
    return (1 + torch.linalg.solve(snr**0.5 * h, noise).real < 0).double().mean(1)


def alamouti_errors(draw, snr):
    h, n = (snr / 2) ** 0.5 * draw.rayleigh(size=2), draw.rayleigh(size=2)
    x = torch.where(draw.uniform(size=2) < 0.5, 1.0, -1.0)
    first = h[:, 0] * x[:, 0] + h[:, 1] * x[:, 1] + n[:, 0]
    second = -h[:, 0] * x[:, 1] + h[:, 1] * x[:, 0] + n[:, 1]
    return (h[:, 0].conj() * first + h[:, 1] * second.conj()).real * x[:, 0] < 0


def three_ways(draw, snr):
    """A deep fade of two branches, a blockage that no margin shows, or a strong interferer."""
    blocked, jammed = draw.uniform() < 3e-11, draw.normal() > 6.5
    return snr * power(draw, 2).sum(1) * ~blocked * ~jammed

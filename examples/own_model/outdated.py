"""A model of your own: the better of two antennas, chosen by outdated CSI."""

import torch


def selection(draw, snr, correlation=0.9):
    """Return the SNR of the antenna that was the stronger when it was measured."""
    old = draw.rayleigh(size=2)
    now = correlation * old + (1 - correlation**2) ** 0.5 * draw.rayleigh(size=2)
    chosen = torch.where(old[:, 0].abs() > old[:, 1].abs(), now[:, 0], now[:, 1])
    return snr * chosen.abs() ** 2


def asymptote(snr, correlation):
    """Return the outage at a high SNR. The run says from where on it holds."""
    return 2 * (1 - correlation**2) / (2 - correlation**2) / snr

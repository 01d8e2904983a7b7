"""An impairment of your own: a coarse analogue-to-digital converter."""

import torch

import torchcoop as tc


class CoarseADC(tc.Impairment):
    """Three bits on each axis, behind an automatic gain control."""

    def receive(self, samples, link):
        step = 0.5 * samples.abs().square().mean(-1, keepdim=True).sqrt()
        levels = torch.view_as_real(samples / step).floor().clamp(-4, 3) + 0.5
        return torch.view_as_complex(levels) * step

"""From wrong bits and importance weights to unbiased error counts for each frame."""

import torch
from torch import Tensor

from torchcoop.pipelines import Pipeline, Weights


def score_frames(pipeline: Pipeline, wrong: Tensor, weights: Weights) -> Tensor:
    """Return float64 ``(3, frames)``: bit errors seen, weighted bit errors, weighted frame error.

    Errors are pooled from symbols to fade blocks to the frame. Each weight is applied at the
    level that it belongs to, and the parts within a level are independent given the rest.

    Args:
        pipeline: What made the frames.
        wrong: 1 for each wrong information bit, ``(frames, bits)``.
        weights: The batch's importance weights.
    """
    fades, noise = weights
    blocks = 1 if fades is None else fades.shape[1]
    size = (pipeline.channel.coherence or 1) if blocks > 1 else pipeline.frame_length
    score = wrong.float()
    seen = score.sum(1).double()
    if blocks == 1 and (noise is None or noise.shape[1] == 1):
        score = seen[:, None]
        failed = score.sign()
        if noise is not None:
            score, failed = score * noise, failed * noise
    else:
        if not pipeline.modulation.binary:
            score = score.unflatten(1, (pipeline.frame_length, -1)).sum(-1)
        failed = score.sign() if noise is None else score.sign() * noise
        score = failed if pipeline.modulation.binary else score * failed
        score, failed = (_in_blocks(each.double(), blocks, size) for each in (score, failed))
        score, failed = score.sum(-1), _any(failed)
    if fades is not None:
        score, failed = score * fades, failed * fades
    return torch.stack([seen, score.sum(1), _any(failed)])


def _in_blocks(values: Tensor, blocks: int, size: int) -> Tensor:
    if spare := blocks * size - values.shape[1]:
        values = torch.nn.functional.pad(values, (0, spare))
    return values.reshape(-1, blocks, size)


def _any(chances: Tensor) -> Tensor:
    """Return 1 − Π(1 − c) over the last axis: unbiased for P(any) if the c are independent."""
    if chances.shape[-1] == 1:
        return chances.squeeze(-1)
    total = chances.sum(-1)
    return torch.where(total < 1e-8, total, 1 - (1 - chances).prod(-1))

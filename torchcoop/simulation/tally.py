"""Mergeable frame-level moments of the error counts of several combiners."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over frames. A frame's *score* is its weighted number of bit errors.

    Arrays have one entry for each combiner; ``products`` has one for each pair.
    """

    frames: int
    bit_errors: NDArray[np.int64]
    """Errors seen, unweighted."""
    frame_errors: NDArray[np.int64]
    """Frames seen with an error, unweighted."""
    scores: NDArray[np.float64]
    products: NDArray[np.float64]
    """Σ score · score, which gives variances and the covariances between combiners."""
    largest: NDArray[np.float64]
    """The largest single score."""
    failures: NDArray[np.float64]
    """The weighted number of frames with an error."""

    @classmethod
    def empty(cls, combiners: int) -> "Tally":
        """Return the tally of no frames."""
        counts, sums = np.zeros(combiners, np.int64), np.zeros(combiners)
        return cls(0, counts, counts, sums, np.outer(sums, sums), sums, sums)

    @classmethod
    def count(cls, frames: Tensor) -> "Tally":
        """Tally what ``score_frames`` gave for each combiner, ``(combiners, 3, frames)``."""
        seen, score, failed = frames.unbind(1)
        sums = [seen.sum(1), seen.sign().sum(1), score.sum(1), score.amax(1), failed.sum(1)]
        products = (score[:, None] * score).sum(-1)
        table = torch.cat([torch.stack(sums), products]).cpu().numpy()
        whole = table[:2].astype(np.int64)
        return cls(seen.shape[1], whole[0], whole[1], table[2], table[5:], table[3], table[4])

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.frames + other.frames,
            self.bit_errors + other.bit_errors,
            self.frame_errors + other.frame_errors,
            self.scores + other.scores,
            self.products + other.products,
            np.maximum(self.largest, other.largest),
            self.failures + other.failures,
        )

    @property
    def covariance(self) -> NDArray[np.float64]:
        """The estimated covariance of ``scores``, with frames as the independent samples."""
        if self.frames < 2:
            return self.products
        centred = self.products - np.outer(self.scores, self.scores) / self.frames
        return centred * (self.frames / (self.frames - 1))

    def to_plain(self) -> dict[str, Any]:
        """Return numbers and lists that JSON keeps exactly."""
        return {
            field.name: np.asarray(getattr(self, field.name)).tolist() for field in fields(self)
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Tally":
        """Invert :meth:`to_plain`."""
        first, *arrays = (plain[field.name] for field in fields(cls))
        return cls(int(first), *map(np.array, arrays))

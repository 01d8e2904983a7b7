"""Relay selection: the rules that choose the one branch that sends."""

from collections.abc import Callable

from torch import Tensor

SCORES: dict[str, Callable[[Tensor], Tensor]] = {
    "best": lambda hops: hops.amin(2),  # Bletsas, Khisti, Reed and Lippman 2006
    "partial": lambda hops: hops[:, :, 0],  # Krikidis, Thompson, McLaughlin and Goertz 2008
}
"""From the gains ``(frames, branches, hops, fades)`` to what ranks the branches in each fade."""
SELECTIONS = ("all", *SCORES)
SPANS = ("fade", "frame")


def chosen(selection: str, hops: Tensor, per: str = "fade") -> Tensor:
    """Return the branch that sends in each fade, ``(frames, 1, fades)``. The first wins a tie.

    If one is chosen ``per`` frame, each branch is judged by its worst fade.
    """
    scores = SCORES[selection](hops.detach())
    judged = scores.amin(2, keepdim=True) if per == "frame" else scores
    branch = judged.max(1, keepdim=True).indices  # on a CPU, argmax takes ten times as long here
    return branch.expand(-1, -1, scores.shape[2])

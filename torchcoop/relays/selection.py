"""Relay selection: the rules that choose the one branch that sends."""

from collections.abc import Callable

from torch import Tensor

SCORES: dict[str, Callable[[Tensor], Tensor]] = {
    "best": lambda hops: hops.amin(2),  # Bletsas, Khisti, Reed and Lippman 2006
    "partial": lambda hops: hops[:, :, 0],  # Krikidis, Thompson, McLaughlin and Goertz 2008
}
"""From the gains ``(frames, branches, hops, fades)`` to what ranks the branches in each fade."""
SELECTIONS = ("all", *SCORES)


def chosen(selection: str, hops: Tensor) -> Tensor:
    """Return the branch that sends in each fade, ``(frames, 1, fades)``. The first wins a tie."""
    return SCORES[selection](hops.detach()).argmax(1, keepdim=True)

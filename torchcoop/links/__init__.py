"""What the nodes know of their links: pilots, estimates and their errors, and feedback."""

from torchcoop.links.in_phase import InPhase
from torchcoop.links.links import Links
from torchcoop.links.scheme import Estimation

__all__ = ["Estimation", "InPhase", "Links"]

"""One hop from a sender to a receiver, and what that receiver knows of it."""

from torchcoop.links.estimation import Estimation
from torchcoop.links.exact import Links
from torchcoop.links.in_phase import InPhaseLink
from torchcoop.links.link import Link
from torchcoop.links.lmmse import Estimates

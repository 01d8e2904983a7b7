"""A user's own received samples and channel estimates, as an observation."""

from torchcoop.files.recordings.observing import observe

__all__ = ["observe"]

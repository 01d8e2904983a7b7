"""Turns a user's own received samples, with channel gains or pilots, into an ``Observation``."""

from torchcoop.files.recordings.observing import observe

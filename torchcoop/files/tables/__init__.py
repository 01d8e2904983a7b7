"""Readers that turn a table of measured gains, in any usual file format, into power gains."""

from torchcoop.core.moved import forwarded

__getattr__ = forwarded(Trace="torchcoop.files.trace")

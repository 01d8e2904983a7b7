"""Figures. Settings and curves make a `Chart`, which matplotlib or pgfplots draws."""

from torchcoop.reporting.figure.scene import COLOURS

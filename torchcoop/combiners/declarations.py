"""What a combiner's class declares, for reports and for the theory. Neither is inherited."""

from enum import Flag
from typing import NamedTuple


class Description(NamedTuple):
    """A combiner as the reader of a figure or of a methods paragraph meets it."""

    label: str
    meaning: str = ""
    """What the label stands for."""
    colour: str = ""
    """Ours are from the colour-blind-safe palettes of Okabe and Ito, and of Paul Tol."""
    marker: str = ""
    """A name in ``reporting.figure.styles.MARKERS``. Each has its own, for print in grey."""
    sources: tuple[str, ...] = ()
    """The publications to cite, as keys of ``reporting/export/references.bib``."""


class Formula(Flag):
    """Properties of a combiner that let a formula give its error rate. Some include others.

    >>> Formula.LINEAR in Formula.SMOOTH
    True
    """

    NONE = 0
    NEAREST = 1
    """If the direct link is all that there is, it decides for the nearest symbol."""
    LINEAR = NEAREST | 2
    """It weighs the branches by factors that do not depend on the samples."""
    SMOOTH = LINEAR | 4
    """Each of those is a smooth function of its own branch's fades alone."""
    BLIND = NEAREST | 8
    """It follows the blind rule of El-Ganainy and El-Khamy."""
    TRUSTING = NEAREST | 16
    """If one branch is all that there is, it decides for that branch's nearest symbol."""
    ONE_SENDER = TRUSTING | 32
    """The quadrature for the direct link and one sending relay covers its weights."""

    @classmethod
    def of(cls, combiner: object) -> "Formula":
        """Return the ``formulas`` of a combiner's very class. A subclass may behave differently."""
        declared = vars(type(combiner)).get("formulas")
        return declared if isinstance(declared, cls) else cls.NONE

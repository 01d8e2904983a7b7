"""What a combiner's class declares for reports and for the theory. Subclasses inherit neither."""

from enum import Flag
from typing import NamedTuple


class Description(NamedTuple):
    """How a combiner appears in figures and in the generated methods paragraph."""

    label: str
    meaning: str = ""
    """What the label stands for."""
    colour: str = ""
    """A hex colour. Built-in ones are from the colour-blind-safe Okabe-Ito and Tol palettes."""
    marker: str = ""
    """A name in ``reporting.figure.scene.MARKERS``, unique so that grey print stays legible."""
    sources: tuple[str, ...] = ()
    """The publications to cite, as keys of ``reporting/export/references.bib``."""


class Formula(Flag):
    """Properties of a combiner that let a formula give its error rate. Some include others.

    >>> Formula.LINEAR in Formula.SMOOTH
    True
    """

    NONE = 0
    NEAREST = 1
    """With only the direct link, it is the minimum-distance detector."""
    LINEAR = NEAREST | 2
    """It weights the branches by factors that do not depend on the samples."""
    SMOOTH = LINEAR | 4
    """It is linear, and each weight is a smooth function of its own branch's fades alone."""
    BLIND = NEAREST | 8
    """It follows the blind rule of El-Ganainy and El-Khamy."""
    TRUSTING = NEAREST | 16
    """With only one branch and no direct link, it is the minimum-distance detector too."""
    ONE_SENDER = TRUSTING | 32
    """:mod:`torchcoop.theory.one_sender` covers it, for the direct link and one active relay."""

    @classmethod
    def of(cls, combiner: object) -> "Formula":
        """Return the ``formulas`` that a combiner's own class declares, ignoring its parents."""
        declared = vars(type(combiner)).get("formulas")
        return declared if isinstance(declared, cls) else cls.NONE

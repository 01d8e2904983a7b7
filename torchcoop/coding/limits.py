"""Numerical limits of the turbo decoder. Its kernel and its tensor path share them, so they agree.

The recursions run on probabilities, and float32 spans only e^±87.
"""

CHANNEL_LIMIT = 30.0
"""Channel LLRs saturate here. A calibrated LLR this large is wrong once in 10¹³."""

LLR_LIMIT = 45.0
"""The LLRs that the constituent decoders exchange and return saturate here."""

TOP = 2.0**58
"""State metrics are scaled to about this, so that the product of two still fits."""

FLOOR = 2.0**-57
"""Added to every state metric. It is e⁻⁸⁰ of the top, and keeps every ratio defined."""

STRONG, CONTRADICTED = 25.0, 5.0
"""The test for an overconfident frame: some systematic LLR is stronger than STRONG, yet after the
first decoder's first pass its posterior LLR is below CONTRADICTED in the same direction. This
almost never happens to calibrated LLRs. It does to those of MRC when a relay forwards wrong bits.

Saturation would reduce such a frame to hard decisions. With LLRs this large, MAP decoding hardly
depends on their scale. So the frame is halved until its (n − k) / 2 weakest LLRs are within
SCALED_LLR, at most MAX_HALVINGS times, and the result is scaled back up.
"""

SCALED_LLR = 8.0
MAX_HALVINGS = 24

CEILING = SCALED_LLR * 2**MAX_HALVINGS
"""Larger channel LLRs, infinite ones included, are clipped to this before any scaling."""

SURE = 20.0
"""Early stopping ends a frame after an iteration that leaves no LLR weaker than this."""

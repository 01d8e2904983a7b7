"""The range of the turbo decoder. Both of its paths keep to these limits, so they agree.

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

LOUD = 16.0
"""A frame is loud if its (n − k) / 2 weakest LLRs are not all within this.

Saturation would leave it little but signs. At such sizes MAP decoding is nearly indifferent to
scale, so the frame is divided by a power of two until those LLRs are within half of this, and the
result is multiplied back.
"""

MAX_HALVINGS = 16
"""How often a loud frame may be halved. More would round its weak LLRs away."""

SURE = 20.0
"""Early stopping ends a frame after an iteration that leaves no LLR weaker than this."""

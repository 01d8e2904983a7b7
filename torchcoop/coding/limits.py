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

STRONG, SHAKEN = 25.0, 5.0
"""A frame is disputed if the first decoder's first pass leaves some STRONG systematic LLR with
less than SHAKEN on its side. Calibrated LLRs all but never are; overconfident ones, such as MRC's
behind a relay that errs, can be.

Saturation would leave such a frame little but its signs. At these sizes MAP decoding is nearly
indifferent to scale, so the frame is halved until its (n − k) / 2 weakest LLRs are within QUIET,
and the result is doubled back.
"""

QUIET = 8.0
MAX_HALVINGS = 24

CEILING = QUIET * 2**MAX_HALVINGS
"""What an infinite LLR counts as."""

SURE = 20.0
"""Early stopping ends a frame after an iteration that leaves no LLR weaker than this."""

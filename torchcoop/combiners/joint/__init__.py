"""Building blocks of the receivers that estimate gains, relay error rates and data together.

``cmrc_aided``, ``ml_joint`` and ``learned`` are built from these. They use real arithmetic and no
data-dependent control flow, so they can be compiled and exported.

A *row* is one fade of one frame, and a *label* is the index of a constellation point. A *turn* is a
rotation that maps the constellation onto itself: the phase ambiguity of blind estimation. x is the
source's symbol and x̂ a relay's decision. Label axes come first, so that each sum over labels runs
over long contiguous rows.
"""

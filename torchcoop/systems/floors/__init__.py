"""Importance sampling of a code's error floor, with noise and fades that favour light codewords.

1. List. The candidates are inputs of one or two bits, the decoder's answers to one very wrong LLR,
   and the shifts of those.
2. Tilt. A codeword wins if the LLRs λ of its bits add up to less than 0. So each bit's noise z, on
   all links, is drawn from a small mixture that is fitted to p(z) exp(−θ λ(z)) for each combiner.
   That includes a relay's errors. A relay that decodes or checks the frame may also fail whole.
3. Weigh. A frame picks a codeword c with a chance π that follows the union bound. Its weight is
   1 / Σ π(c) Π q(z) / p(z), with the sum over the whole list and the product over the bits of c.
   One frame in 50 keeps the true distribution.
4. Check. Splitting measures the errors so heavy that one would be 2% of a count. If a plain check
   of a user's part meets errors that are seldom drawn, the point is left to the general methods.

``find.py`` joins the steps, and ``floor.py`` is their result. Fading links add
``fading.py``, ``outages.py``, ``chains.py``, ``confidence.py`` and the ``faded_`` files. A
convolutional code adds ``events.py``.
"""

from torchcoop.systems.floors.find import find_floor
from torchcoop.systems.floors.floor import Floor

__all__ = ["Floor", "find_floor"]

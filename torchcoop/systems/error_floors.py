"""Says where a code may have an error floor, and where ``floors/`` can sample it.

An error floor comes from low-weight codewords. Each is a few particular bits among hundreds, and
noise or fades must hit them all, which the importance sampler's general search does not achieve.
"""

import math

from torchcoop.channels import AWGN, Nakagami, Rayleigh, Rician
from torchcoop.channels.base import LINKS
from torchcoop.coding import LDPC5GCode, Polar5GCode
from torchcoop.pipelines import Pipeline, RelayPipeline

_WATERFALL = 1e-4
"""Above this frame error rate, the frames that a proposal leaves unbiased are enough to show any
error floor."""
FEW_FADES = 8
"""In a frame with no more fades than this, the general search finds those that cause errors."""


def spans_fades(pipeline: Pipeline) -> bool:
    """Say whether a frame is a codeword that meets several fades of each link."""
    return pipeline.code is not None and pipeline.channel.blocks(pipeline.frame_length) > 1


def spans_many_fades(pipeline: Pipeline) -> bool:
    """Say whether a codeword meets more fades than the general search can be trusted with."""
    return spans_fades(pipeline) and pipeline.channel.blocks(pipeline.frame_length) > FEW_FADES


def errs_by_noise(pipeline: Pipeline) -> bool:
    """Say whether a code is sent over links that rarely fade, so that noise sets an error floor."""
    return pipeline.code is not None and not pipeline.channel.fades_deeply


def has_codeword_floor(pipeline: Pipeline) -> bool:
    """Say whether a code meets only the noise and the fades that ``floors.find_floor`` can move."""
    if not (isinstance(pipeline, RelayPipeline) and pipeline.tiltable and error_floor(pipeline)):
        return False
    # Most rare errors of an LDPC code are far from its codewords, and both decoders are slow.
    if isinstance(pipeline.code, LDPC5GCode | Polar5GCode):
        return False
    ideal = not (pipeline.pilots or pipeline._impaired)
    # Antennas and the selection of relays join the fades of several links before any noise.
    apart = pipeline.antennas == 1 and not pipeline.layout.selects
    fades = apart and type(pipeline.channel) in (Rayleigh, Rician, Nakagami)
    return ideal and (fades or all(type(pipeline.channel.on(link)) is AWGN for link in LINKS))


def error_floor(pipeline: Pipeline) -> float:
    """Return the frame error rate below which low-weight codewords may cause the errors.

    It is infinite for a code on links that rarely fade. Otherwise it is 0, unless a codeword spans
    several fades.
    """
    return math.inf if errs_by_noise(pipeline) else _WATERFALL * spans_fades(pipeline)

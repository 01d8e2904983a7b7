"""The memory and time that a frame takes, and so how many frames to simulate at once (a chunk)."""

from torchcoop.pipelines import Pipeline

# On a CPU, smaller chunks spend their time in Python, where threads wait for each other.
_CHUNK_SAMPLES = {"cpu": 2_000_000, "cuda": 80_000_000}
_SAMPLES_PER_SECOND = 1.5e7  # on a slow core, for frames that outgrow the cache
LIGHT = 4
"""A job without weights, whose combiners work symbol by symbol, gets up to this many times the
usual frames in a chunk on a CPU. So does a whole link, whose plain noise is single precision."""
_WORTHWHILE_SAMPLES = 1_000_000
"""With fewer samples, a chunk that is weighted by frame spends much of its time in Python."""
FADE_SAMPLES = 6
"""An importance-sampled fade, with its weight, takes as much memory as this many samples."""
CODED_FRAMES = 32
"""Chunks of coded frames are rounded up to a multiple of this number, which suits the batches of
frames that the CPU decoder takes at once."""


def frames_that_fit(samples: int, device_type: str) -> int:
    """Return how many frames of ``samples`` samples go in a chunk on this type of device.

    A chunk is near the size of the cache on a CPU, and much larger on a GPU.
    """
    return max(1, _CHUNK_SAMPLES.get(device_type, _CHUNK_SAMPLES["cpu"]) // samples)


def frame_seconds(samples: int) -> float:
    """Estimate the seconds for a frame of ``samples`` samples, or 0 if two fit in a CPU's chunk."""
    return samples / _SAMPLES_PER_SECOND if 2 * samples > _CHUNK_SAMPLES["cpu"] else 0.0


def frame_samples(pipeline: Pipeline) -> int:
    """Return the memory that a pipeline's frame takes, counted in samples."""
    symbols = pipeline.frame_length
    each = symbols + FADE_SAMPLES * pipeline.channel.blocks(symbols) * (pipeline.code is None)
    return each * pipeline.samples_per_symbol << (pipeline.modulation.bits_per_symbol - 1)


def chunk_frames(
    pipeline: Pipeline, device_type: str, light: bool = False, by_frame: bool = False
) -> int:
    """Return how many of a pipeline's frames go in a chunk.

    A ``light`` job has no importance weights, and no combiner that pools over a frame. It gets more
    frames on a CPU, to keep the threads busy, as long as one link's samples still fit the cache.
    So does one that is weighted ``by_frame``, if it would otherwise spend its time in Python.
    """
    frames = frames_that_fit(frame_samples(pipeline), device_type)
    if pipeline.code is not None:
        most = pipeline.code.cpu_frames
        if device_type == "cpu" and isinstance(most, int) and most > 0:
            return min(frames, most)
        return -(-frames // CODED_FRAMES) * CODED_FRAMES
    if by_frame and device_type == "cpu":
        worthwhile = _WORTHWHILE_SAMPLES // (pipeline.frame_length * pipeline.samples_per_symbol)
        return min(max(frames, worthwhile), LIGHT * frames)
    if not light or device_type != "cpu":
        return frames
    if pipeline.channel.blocks(pipeline.frame_length) > 1:
        return LIGHT * frames
    frames *= min(pipeline.samples_per_symbol, LIGHT)
    axis = pipeline.modulation.axis
    if axis and not axis.binary:  # an axis takes less room than the whole constellation
        frames *= len(axis.points)
    return frames

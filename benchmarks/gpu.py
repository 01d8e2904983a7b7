"""The same simulations on a CUDA GPU, beside one core of its host."""

import time
from collections.abc import Iterator

import torchcoop as tc
from benchmarks.engine import best_bit_rate, simulate
from benchmarks.harness import Figure


def figures() -> Iterator[Figure]:
    """Measure in wall-clock time, after a warm-up. The engine waits for each chunk's tally."""
    coded = tc.RelayPipeline(relays=0, channel=tc.AWGN(), code=tc.TurboCode())
    for work, pipeline, bits in (("one relay", tc.RelayPipeline(), 2e9), ("coded", coded, 2e8)):
        simulate(pipeline, bits / 10, snr_db=0, device="cuda")
        began = time.perf_counter()
        simulate(pipeline, bits, snr_db=0, device="cuda")
        ours = bits / 1e6 / (time.perf_counter() - began)
        host = best_bit_rate(pipeline, bits / 50, snr_db=0)
        yield Figure(f"GPU, {work}", ours, "one core", host, "Mb/s")

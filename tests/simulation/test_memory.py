"""A GPU's chunk is run here at a fraction of its size, and torch's profiler weighs it."""

import platform
import subprocess
import sys
from dataclasses import replace
from itertools import accumulate

import pytest
import torch
from torch.profiler import ProfilerActivity, profile

import torchcoop as tc
from tests.support import combiner
from torchcoop.core.arrays import rehearsal
from torchcoop.simulation.memory import peak_bytes
from torchcoop.systems.cost import chunk_frames

GIB = 2**30
FAST = {"channel": tc.Rayleigh(coherence=1)}


class Hungry(tc.MRC):
    def combine(self, seen):
        llr = super().combine(seen)
        assert llr.sum().item()  # which the meta device could not answer
        return llr.unsqueeze(-1).repeat(1, 1, 2000).mean(-1)


CASES = {
    "learned": (tc.RelayPipeline(), combiner("learned")),
    "lambda_mrc": (tc.RelayPipeline(**FAST), tc.LambdaMRC()),
    "mmse": (tc.RelayPipeline(**FAST, modulation=tc.QAM(order=64)), tc.MMSE()),
    "coded": (tc.RelayPipeline(code=tc.LTETurboCode(k=256, iterations=1)), tc.MRC()),
    "own": (tc.RelayPipeline(), Hungry()),
}


def gpu_job(pipeline, combiner, snr_db=20):
    case = tc.Case(pipeline, combiner, snr_db)
    return tc.Study([case]).job(case, snr_db, "cuda")


def allocated(job, frames):
    """The allocator's own peak, which includes what operations hold inside."""
    job = replace(job, chunk=frames).to(torch.device("cpu"))
    with rehearsal(), profile(activities=[ProfilerActivity.CPU], profile_memory=True) as found:
        job.run(0, frames)
    events = [each for each in found.profiler.kineto_results.events() if each.name() == "[memory]"]
    return max(accumulate(each.nbytes() for each in sorted(events, key=lambda e: e.start_ns())))


@pytest.mark.parametrize("name", CASES)
def test_a_gpu_chunk_peaks_near_2_gib(name):
    job = gpu_job(*CASES[name])
    frames = -(-job.chunk // 24)
    assert 0.5 * GIB < allocated(job, frames) * job.chunk / frames < 2.2 * GIB


def test_a_chunk_that_fits_is_left_alone():
    pipeline = tc.RelayPipeline(channel=tc.AWGN())
    assert gpu_job(pipeline, tc.MRC()).chunk == chunk_frames(pipeline, "cuda")


def test_lambda_mrc_searches_a_large_batch_in_parts(monkeypatch):
    seen = tc.RelayPipeline(**FAST)(1500, 10.0, torch.Generator().manual_seed(0)).seen
    few = tc.RelayPipeline(relays=2)(50, 10.0, torch.Generator().manual_seed(0)).seen
    whole_scan = 1500 * 100 * 33 * 2 * 8  # the bytes of one tensor for all λ and both patterns
    assert peak_bytes(tc.LambdaMRC(), seen) < 3 * whole_scan
    together = tc.LambdaMRC()(few)
    monkeypatch.setattr("torchcoop.combiners.lambda_mrc._ROOM", 0)
    assert torch.equal(tc.LambdaMRC()(few), together)


@pytest.mark.parametrize("relays", [0, 1, 4, 16])
def test_fast_fades_weighted_by_frame_take_no_more_symbols_at_once_than_slow_ones(relays):
    fast, slow = (tc.RelayPipeline(relays=relays, **each) for each in (FAST, {}))
    grown = chunk_frames(fast, "cpu", by_frame=True)
    assert 3 * chunk_frames(fast, "cpu") < grown < chunk_frames(slow, "cpu")
    assert chunk_frames(slow, "cpu", by_frame=True) == chunk_frames(slow, "cpu")
    assert chunk_frames(fast, "cuda", by_frame=True) == chunk_frames(fast, "cuda")


def test_the_meter_counts_what_is_alive_and_no_view():
    def work():
        first = torch.ones(1000)
        for _ in range(5):
            first[:500].mul(2).view(2, -1).add_(1)

    assert peak_bytes(work) == 6000


@pytest.mark.gpu
@pytest.mark.parametrize("name", CASES)
def test_it_holds_on_a_real_gpu(name):
    job = gpu_job(*CASES[name]).to(torch.device("cuda"))
    torch.cuda.reset_peak_memory_stats()
    job.run(0, job.chunk)
    assert torch.cuda.max_memory_allocated() < 2.2 * GIB


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it sets glibc's allocator")
def test_a_worker_uses_its_freed_memory_again():
    code = """
import resource, torchcoop as tc
pipeline = tc.RelayPipeline(modulation=tc.QAM(order=16))
stop = tc.Stop(rel_error=1e-5, max_bits=3e7)
for _ in range(4):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    tc.compare(pipeline, "cmrc", 10, sampling="plain", workers=1, progress=False, stop=stop)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""
    first, *later = map(int, subprocess.check_output([sys.executable, "-c", code]).split())
    assert min(later) < first / 10  # page faults

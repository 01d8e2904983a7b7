"""``python -m benchmarks.judge``: run settings, print a line for each, and check the targets."""

import argparse
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import torchcoop as tc
from benchmarks.judge.catalogue import add_to_cache, read_cache, setting
from benchmarks.judge.coded import Comparison, judge_coded
from benchmarks.judge.known import known_settings
from benchmarks.judge.setting import Setting, measure
from benchmarks.judge.verdicts import Verdict, summary

_T = TypeVar("_T")
_Say = Callable[[object], None]
_WARM_UP = (
    "relay=tc.Selective(), channel=tc.Markov()",
    "pilots=1, modulation=tc.QAM(order=4)",
    "code=tc.TurboCode(k=40)",
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.judge",
        description="Simulate random settings with their theory hidden, and judge the intervals.",
        epilog="To repeat a point, paste its last column after: "
        "import torchcoop as tc; from benchmarks.judge import faults, models",
    )
    add, mode = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("--count", type=int, default=1400, help="how many settings to run")
    add("--first", type=int, default=0, help="the index of the first")
    add("--only", type=lambda text: [*map(int, text.split(","))], help="these indices, as 3,17")
    add("--seconds", type=float, default=10, help="the budget of a point")
    add("--processes", type=int, default=1, help="each should have a core to itself")
    add("--seed", type=int, default=0, help="of the simulation; the settings do not depend on it")
    add("--cache", type=Path, help="a JSON-lines file that keeps the settings and their truths")
    add("--log", type=Path, help="a file to which the output is also appended")
    mode("--prepare", action="store_true", help="only fill the cache")
    mode("--known", action="store_true", help="run the settings that misled an earlier sampler")
    add("--seeds", type=int, default=10, help="how many to run each known setting on")
    mode("--coded", type=int, metavar="N", help="compare estimates on N coded settings")
    return parser


def _warm_up() -> None:
    """Load the compiled kernels, so that no point pays for them."""
    for arguments in _WARM_UP:
        point = Setting(f"tc.RelayPipeline({arguments})", "tc.CooperativeMRC()", 15, 0)
        with suppress(Exception):  # The points that share the cause will report it.
            measure(point, tc.Stop(max_seconds=None, max_bits=3e5), sampling="importance")


def _results(tasks: Sequence[Callable[[], _T]], processes: int) -> Iterator[_T]:
    """Yield the results of tasks as they finish."""
    if processes == 1:
        _warm_up()
        yield from (task() for task in tasks)
        return
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _warm_up)
    try:
        yield from (done.result() for done in as_completed(map(pool.submit, tasks)))
    finally:
        pool.shutdown(cancel_futures=True)


def _judge(name: str, point: Setting | None, seconds: float, seed: int) -> Verdict:
    """Run one point. If no setting is given, the name is the index of a random one."""
    try:
        point = point or setting(int(name))
        return Verdict(name, point, measure(point, tc.Stop(max_seconds=seconds), seed), seconds)
    except Exception as error:
        return Verdict(name, point, None, seconds, repr(error))


def _judge_coded(index: int, seconds: float, seed: int) -> Comparison:
    try:
        return judge_coded(index, seconds, seed)
    except Exception as error:
        return Comparison(f"{index:>6} ERROR {error!r}", agree=False)


def _indices(asked: argparse.Namespace, count: int) -> Sequence[int]:
    return asked.only or range(asked.first, asked.first + count)


def _run_coded(asked: argparse.Namespace, say: _Say) -> bool:
    indices, failed, precise = _indices(asked, asked.coded), 0, 0
    tasks = [partial(_judge_coded, index, asked.seconds, asked.seed) for index in indices]
    for text, agree, converged in _results(tasks, asked.processes):
        say(text)
        failed += not agree
        precise += converged
    say(f"\n{failed} of {len(tasks)} coded settings failed (target: none).")
    say(f"In {precise}, every run converged. A * marks a run that was cut short.")
    return not failed


def _run_with_truths(asked: argparse.Namespace, say: _Say) -> bool:
    cached = read_cache(asked.cache)
    if asked.known:
        tasks = [
            partial(_judge, f"{row}/{seed}", point, asked.seconds, seed)
            for row, point in enumerate(known_settings(), 1)
            if not asked.only or row in asked.only
            for seed in range(asked.seed, asked.seed + asked.seeds)
        ]
    else:
        # Each index has its own seed, or the misses of similar settings would be correlated.
        tasks = [
            partial(
                _judge, str(index), cached.get(index), asked.seconds, asked.seed * 10**6 + index
            )
            for index in _indices(asked, asked.count)
        ]
    if not tasks:
        raise SystemExit("there is no such setting")
    say(f"{'row/seed' if asked.known else 'index'}, truth, estimate / truth [interval / truth]")
    verdicts = []
    for verdict in _results(tasks, asked.processes):
        say(verdict)
        verdicts.append(verdict)
        if asked.cache and verdict.setting and not asked.known and int(verdict.name) not in cached:
            add_to_cache(asked.cache, int(verdict.name), verdict.setting)
    report, met = summary(verdicts)
    say(f"\n{report}")
    return met


def main() -> int:
    """Run the command, and return 1 if a target was missed."""
    parser = _parser()
    asked = parser.parse_args()
    if (
        min(asked.count, asked.processes, asked.seeds, 1 if asked.coded is None else asked.coded)
        < 1
    ):
        parser.error("--count, --processes, --seeds and --coded must be at least 1")
    if asked.prepare and not asked.cache:
        parser.error("--prepare needs --cache")

    def say(text: object) -> None:
        print(text, flush=True)
        if asked.log:
            with asked.log.open("a", encoding="utf-8") as file:
                print(text, file=file)

    if asked.prepare:
        for index in sorted(set(_indices(asked, asked.count)) - set(read_cache(asked.cache))):
            add_to_cache(asked.cache, index, found := setting(index))
            say(f"{index:>6} {found.truth:.2e} | {found}")
        return 0
    return 0 if (_run_coded if asked.coded else _run_with_truths)(asked, say) else 1

"""``python -m benchmarks.judge``: run settings, print a line for each, and check the targets."""

import argparse
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import torchcoop as tc
from benchmarks.judge.ablation import SWITCHES, without
from benchmarks.judge.catalogue import add_to_cache, read_cache, setting
from benchmarks.judge.coded import Comparison, judge_coded
from benchmarks.judge.known import known_settings
from benchmarks.judge.networks import own_network, soft_network
from benchmarks.judge.protocols import protocol
from benchmarks.judge.setting import Setting, measure
from benchmarks.judge.signals import constellation, ofdm
from benchmarks.judge.splitting import METHODS, Pair, agreement, pair_in_words
from benchmarks.judge.verdicts import LEAST_CONVERGED, LEAST_LINKS_CONVERGED, Verdict, summary
from benchmarks.judge.whole.settings import whole_link

_T = TypeVar("_T")
_Say = Callable[[object], None]
_SEEDS = 10**6  # that one --seed stands for
_WARM_UP = (
    "relay=tc.Selective(), channel=tc.Markov()",
    "pilots=1, modulation=tc.QAM(order=4)",
    "code=tc.TurboCode(k=40)",
)
_DEFAULTS = {"seconds": 10, "rel_error": 0.05}
_LINK_DEFAULTS = {"seconds": 20, "rel_error": 0.1}
_WHOLE_LINKS = "links", "protocols"
FAMILIES: dict[str, tuple[str, Callable[[int], Setting]]] = {
    "links": ("whole links", whole_link),
    "protocols": ("the shipped protocols", protocol),
    "own": ("networks with a user's copy of a combiner", own_network),
    "soft": ("relay=adaptive and ef", soft_network),
    "ofdm": ("channel=multipath", ofdm),
    "constellations": ("modulations given by their points", constellation),
}


class _Point(NamedTuple):
    """A setting, or the means to draw it in a worker, and the seed of its simulation."""

    name: str
    setting: Setting | Callable[[], Setting]
    seed: int


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.judge",
        description="Simulate random settings with their theory hidden, and judge the intervals.",
        epilog="To repeat a point, paste its last column after: "
        "import torchcoop as tc; from benchmarks.judge import faults, models; "
        "from benchmarks.judge.whole import links",
    )
    add, mode = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    method = parser.add_mutually_exclusive_group().add_argument
    add("--count", type=int, help="how many settings to run: 1400, or 100 of a family")
    add("--first", type=int, default=0, help="the index of the first")
    add("--only", type=lambda text: [*map(int, text.split(","))], help="these indices, as 3,17")
    add("--seconds", type=float, help="the budget of a point: 10, or 20 for a link")
    add("--rel-error", type=float, help="at which a point has converged: 0.05, or 0.1 for a link")
    method("--sampling", default="auto", choices=["auto", "plain", *METHODS], help="the method")
    method("--splitting", action="store_true", help="run splitting beside importance sampling")
    add("--processes", type=int, default=1, help="each should have a core to itself")
    add("--seed", type=int, default=0, help="of the simulation; the settings do not depend on it")
    add("--cache", type=Path, help="a JSON-lines file that keeps the settings and their truths")
    add("--without", nargs="+", default=[], choices=SWITCHES, help="mechanisms to turn off")
    add("--log", type=Path, help="a file to which the output is also appended")
    mode("--prepare", action="store_true", help="only fill the cache")
    for name, (what, _) in FAMILIES.items():
        text = f"run {what}, which are numbered apart"
        mode(f"--{name}", action="store_const", const=name, dest="family", help=text)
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


def _judge(point: _Point, stop: tc.Stop, sampling: str) -> Verdict:
    found, seconds = None, stop.max_seconds or 0
    try:
        found = point.setting() if callable(point.setting) else point.setting
        return Verdict(point.name, found, measure(found, stop, point.seed, sampling), seconds)
    except Exception as error:
        return Verdict(point.name, found, None, seconds, repr(error))


def _judge_both(point: _Point, stop: tc.Stop) -> Pair:
    first = _judge(point, stop, METHODS[0])
    again = _Point(point.name, first.setting or point.setting, point.seed + _SEEDS // 2)
    return first, _judge(again, stop, METHODS[1])


def _judge_coded(index: int, stop: tc.Stop, seed: int) -> Comparison:
    try:
        return judge_coded(index, stop, seed)
    except Exception as error:
        return Comparison(f"{index:>6} ERROR {error!r}", agree=False)


def _indices(asked: argparse.Namespace, count: int) -> Sequence[int]:
    return asked.only or range(asked.first, asked.first + count)


def _run_coded(asked: argparse.Namespace, stop: tc.Stop, say: _Say) -> bool:
    indices, failed, precise = _indices(asked, asked.coded), 0, 0
    tasks = [partial(_judge_coded, index, stop, asked.seed) for index in indices]
    for text, agree, converged in _results(tasks, asked.processes):
        say(text)
        failed += not agree
        precise += converged
    say(f"\n{failed} of {len(tasks)} coded settings failed (target: none).")
    say(f"In {precise}, every run converged. A * marks a run that was cut short.")
    return not failed


def _points(asked: argparse.Namespace, cached: dict[int, Setting]) -> list[_Point]:
    if asked.known:
        return [
            _Point(f"{row}/{seed}", point, seed)
            for row, point in enumerate(known_settings(), 1)
            if not asked.only or row in asked.only
            for seed in range(asked.seed, asked.seed + asked.seeds)
        ]
    # Each index has its own seed, or the misses of similar settings would be correlated.
    draw = FAMILIES[asked.family][1] if asked.family else setting
    first = asked.seed * _SEEDS
    return [
        _Point(str(index), cached.get(index) or partial(draw, index), first + index)
        for index in _indices(asked, asked.count)
    ]


def _run_with_truths(asked: argparse.Namespace, stop: tc.Stop, say: _Say) -> bool:
    cached = read_cache(asked.cache)
    points = _points(asked, cached)
    if not points:
        raise SystemExit("there is no such setting")

    def keep(verdict: Verdict) -> None:
        if asked.cache and verdict.setting and not asked.known and int(verdict.name) not in cached:
            add_to_cache(asked.cache, int(verdict.name), verdict.setting)

    say(f"{'row/seed' if asked.known else 'index'}, truth, estimate / truth [interval / truth]")
    if asked.splitting:
        pairs = []
        for pair in _results(
            [partial(_judge_both, each, stop) for each in points], asked.processes
        ):
            say(pair_in_words(pair))
            keep(pair[0])
            pairs.append(pair)
        report, met = agreement(pairs)
    else:
        verdicts, tasks = [], [partial(_judge, each, stop, asked.sampling) for each in points]
        for verdict in _results(tasks, asked.processes):
            say(verdict)
            keep(verdict)
            verdicts.append(verdict)
        report, met = summary(
            verdicts, LEAST_LINKS_CONVERGED if asked.family in _WHOLE_LINKS else LEAST_CONVERGED
        )
    say(f"\n{report}")
    return met


def _arguments() -> tuple[argparse.Namespace, tc.Stop]:
    parser = _parser()
    family = parser.parse_args().family
    parser.set_defaults(**_LINK_DEFAULTS if family in _WHOLE_LINKS else _DEFAULTS)
    parser.set_defaults(count=100 if family else 1400)
    asked = parser.parse_args()
    coded = 1 if asked.coded is None else asked.coded
    if min(asked.count, asked.processes, asked.seeds, coded) < 1:
        parser.error("--count, --processes, --seeds and --coded must be at least 1")
    if asked.prepare and not asked.cache:
        parser.error("--prepare needs --cache")
    if asked.family and asked.cache:
        parser.error(
            f"--{asked.family} takes no --cache, which holds the settings of other numbers"
        )
    if asked.without and asked.processes > 1:
        parser.error("--without needs a single process")
    if asked.coded and (asked.splitting or asked.sampling != "auto"):
        parser.error("--coded chooses its own methods")
    try:
        return asked, tc.Stop(rel_error=asked.rel_error, max_seconds=asked.seconds)
    except tc.SettingError as error:
        parser.error(str(error))


def main() -> int:
    """Run the command, and return 1 if a target was missed."""
    asked, stop = _arguments()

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
    with without(asked.without):
        return 0 if (_run_coded if asked.coded else _run_with_truths)(asked, stop, say) else 1

"""The SNRs and the pipelines on which the built-in networks are trained by default."""

from collections.abc import Sequence
from typing import Any

from torchcoop.channels import Markov, Rayleigh
from torchcoop.impairments import Amplifier, Distortion, Impairment, ImpulsiveNoise, Interferer
from torchcoop.modulation import PSK, QAM
from torchcoop.pipelines import Pipeline, RelayPipeline

_Variant = tuple[Sequence[Impairment], dict[str, Any]]
SNR_DB = (0, 3, 6, 8, 10, 12, 14, 18, 23, 30, 53, 60, 66, 72)
"""The training SNRs: dense where C-MRC is hardest to match, and sparse 30 dB below the top.

A relay near the destination has a last hop 30 dB stronger than its first. It teaches the network to
distrust the very gains that equal links have at an SNR 30 dB higher, hence the gap.
"""
VALIDATION_DB = (10, 30, 60)
ROBUST_SNR_DB, ROBUST_VALIDATION_DB = (2, 8, 14, 20, 25, 30, 35), (10, 20, 30)
"""The same for ``learned_robust``.

Without feedback, the SNRs of training set how far a relay is trusted. With 42 dB among them, even
the Bayes receiver has 7% more errors under impulses at 30 dB.
"""


def variety(*, blind: bool) -> list[Pipeline]:
    """Return the pipelines that ``learned``, or ``learned_blind``, trains on in rotation.

    The first is the default pipeline.
    """
    lengths = [{"frame_length": each} for each in (1, 3, 10, 30, 300, 1000)]
    quick = [{"channel": Rayleigh(coherence=each)} for each in (1, 3, 10, 40)]
    quick += [{"channel": Markov(doppler=each)} for each in (0.003, 0.02)]
    qpsk, qam = {"modulation": QAM(order=4)}, {"modulation": QAM(order=16)}
    groups: list[list[Any]] = [[{}] * 6, lengths, quick]
    if not blind:
        pilot = {"pilots": 1}
        groups += [
            [qpsk, qam, {"relays": 2}, qpsk | lengths[2], {"modulation": PSK(order=8)}, qam],
            [
                pilot,
                {"pilots": 4},
                pilot | qpsk,
                pilot | lengths[2],
                pilot | qam,
                pilot | lengths[1],
            ],
            [{}, {}, pilot | lengths[3], {}, {}, pilot],
        ]
    return [RelayPipeline(**changes) for turn in zip(*groups, strict=True) for changes in turn]


def robust_variety() -> list[Pipeline]:
    """Return the clean and impaired pipelines that ``learned_robust`` trains on in rotation.

    Impulses that never hit make a clean link that gives the complex samples, as a recording does.
    """
    pilots, qpsk, qam = {"pilots": 4}, {"modulation": QAM(order=4)}, {"modulation": QAM(order=16)}
    hit, jammed, quiet = [ImpulsiveNoise()], [Interferer()], [ImpulsiveNoise(probability=0)]
    rare: list[_Variant] = [
        ([ImpulsiveNoise(burst=8)], {}),
        ([Amplifier()], qam),
        (hit, qpsk),
        (jammed, {"relays": 2}),
        ([Distortion(), ImpulsiveNoise(probability=0.005, power_db=30)], {"frame_length": 300}),
        (hit, qam),
        ([Interferer(power_db=3)], qpsk),
        (hit, {"frame_length": 10}),
        (quiet, qam | pilots),
        ([ImpulsiveNoise(probability=0.1, power_db=13)], {"relays": 0}),
        ([Interferer(power_db=17), *hit], {}),
        (hit, {"channel": Rayleigh(coherence=10)}),
        ([], {"frame_length": 1}),
        (quiet, qpsk | {"pilots": 1}),
        ([], {"frame_length": 400}),
        ([], qam),
    ]
    # Most turns go to the two cases that are slowest to learn, because their errors are rarest.
    slow: list[_Variant] = [(hit, {}), (jammed, pilots), (hit, {})]
    common: list[_Variant] = [([], {}), (jammed, {}), (hit, pilots), (quiet, {})]
    others = zip(common * (len(rare) // len(common)), rare, strict=True)
    turns = [each for usual, unusual in others for each in (*slow, usual, unusual)]
    return [RelayPipeline(impairments=impairments, **changes) for impairments, changes in turns]

"""Results made from formulas, with the sampling noise that a test asks for."""

import numpy as np

import torchcoop as tc
from torchcoop.engine.tally import Tally
from torchcoop.metrics import METRICS
from torchcoop.reporting.state import RunState
from torchcoop.simulation.record import Record

FRAMES = 10**6


def record(
    values, snr_db, *, case="default", swept_value=None, error=1e-6, correlation=0.0, metric="ber"
):
    """A point whose estimates have this relative standard error and this correlation."""
    count, scores = len(values), FRAMES * np.array(list(values.values()), float)
    spread = error * scores
    covariance = np.outer(spread, spread) * (correlation + (1 - correlation) * np.eye(count))
    errors = np.where(scores > 0, 10**4, 0)
    failed = scores.clip(max=FRAMES)
    products = covariance + np.outer(scores, scores) / FRAMES
    tally = Tally.empty(count).to_plain() | {"frames": FRAMES, "products": products}
    tally |= {"bit_errors": errors, "frame_errors": errors, "scores": scores, "failures": failed}
    return Record(
        case=case,
        swept_value=swept_value,
        snr_db=float(snr_db),
        fingerprint="",
        combiners=list(values),
        knowledge=["full"] * count,
        theory=[None] * count,
        asymptote=[None] * count,
        sampling="plain",
        bits_per_frame=1,
        ceiling=1.0,
        chunk=1,
        tally=Tally.from_plain(tally | {"largest": spread / 100}),
        seconds=0.0,
        converged=[True] * count,
        finished=True,
        metric=metric,
        is_probability=METRICS[metric].is_probability,
    )


def results(records, swept=""):
    settings = {"seed": 0, "snr_unit": "esn0", "device_type": "cpu", "title": "A title"}
    return tc.Results(RunState(**settings, swept=swept, records=dict(enumerate(records))))


def power_laws(names, cases=("default",), snrs=range(0, 31, 5)):
    """Curves of slope 1, each a factor of 2 below the last."""
    return results(
        record(
            {name: 10 ** (-1 - snr / 10) / 2 ** (i + j) for i, name in enumerate(names)},
            snr,
            case=case,
            error=0.02,
            correlation=0.9,
        )
        for j, case in enumerate(cases)
        for snr in snrs
    )

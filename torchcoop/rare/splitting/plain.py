"""The plain check of splitting, for a user's fault that no level leads to.

The count tries its own plain frames at the last SNR too, but may have too few to meet such a fault.
"""

import time

import torch
from scipy.special import pdtrc

from torchcoop.core.arrays import trusted
from torchcoop.engine.plain_check import wanted_frames
from torchcoop.engine.stopping import MIN_FRAME_ERRORS
from torchcoop.engine.weights import Sampling
from torchcoop.rare import tuning
from torchcoop.rare.splitting.pilot import Pilot
from torchcoop.rare.splitting.system import Splittable


def missed_by(
    pilot: Pilot, system: Splittable, deadline: float
) -> tuple[list[list[list[float]]], int]:
    """Run plain frames at the last level. Return ``CheckResult.missed`` and their number.

    The former is empty unless far more of them err than the pilot's estimate allows.
    """
    (means, errors), traits = pilot.estimate(), system.traits
    rate = float(means.min()) / traits.events
    wanted = wanted_frames(rate, traits.plain_check_frames[1])
    snr_db, chunk = pilot.levels[-1].target.snr_db, system.chunk("cpu")
    frames, failed, scores = 0, torch.zeros_like(means), torch.zeros_like(means)
    with torch.no_grad(), trusted():
        while frames < wanted and time.perf_counter() < deadline:
            faults = system.faults(range(chunk), snr_db, pilot.problem.generator, Sampling.PLAIN)
            of_faults, of_metric = system.scores(faults)
            found = (of_faults if of_metric is None else of_metric)[:, 1]
            frames, failed, scores = (
                frames + chunk,
                failed + found.sign().sum(1),
                scores + found.sum(1),
            )
    most = frames * means * (3 * errors).exp()
    chances = pdtrc((failed - 1).clamp(min=0).numpy(), most.numpy())
    missed = [
        [[MIN_FRAME_ERRORS * frames / n, (1 + 4 / n**0.5) * score / frames / max(mean, 1e-300)]]
        if n and chance < tuning.FALSE_ALARM
        else []
        for n, score, mean, chance in zip(
            failed.tolist(), scores.tolist(), means.tolist(), chances, strict=True
        )
    ]
    return missed if any(missed) else [], frames

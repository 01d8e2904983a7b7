"""The steps before one SNR point is counted: look, split, search, fit and check.

No frame of these steps enters the estimate, and none depends on the number of workers.
"""

from contextlib import suppress

import torch

from torchcoop.engine.executors import one_thread
from torchcoop.engine.job import Job
from torchcoop.rare.check.outliers import Outlier
from torchcoop.rare.fit.rounds import Fit
from torchcoop.rare.plan import Plan, Tailored
from torchcoop.rare.search.prober import PastDeadline


@one_thread()
def planned(plan: Plan, outlier: Outlier | None = None, tailored: Tailored | None = None) -> Job:
    """Return the job that counts a point: plainly, from a proposal, or by splitting.

    An ``outlier`` is a very heavy frame of an abandoned count. The fit then starts from that
    count's proposal, and learns from the frame. ``tailored`` may offer a proposal that is made for
    the system, such as one for a code's error floor.
    """
    # A short plain run shows whether errors are rare enough to be worth the rest.
    settled = plan.look() or (tailored and plan.try_tailored(tailored))
    if settled:
        return plan.finish(settled)

    # Splitting meets errors of any shape, and follows the tail of a mean.
    splitting = plan.search_by_splitting(outlier)
    settled = plan.bound_mean(splitting) if splitting else None
    settled = settled or plan.without_proposal(splitting)
    if settled:
        return plan.finish(settled)

    prober = plan.prober()
    search, fit = plan.search or prober.new_search(), Fit(prober)
    check, checked = plan.check(prober, fit, search, splitting), False
    with suppress(PastDeadline), torch.inference_mode(), check.beside():
        # Search for every kind of error, unless deep fades explain them all.
        is_usual = prober.effort == 1 and not prober.job.check_result.plain_check
        easy = outlier is None and is_usual and fit.try_deep_fades()
        searched = easy or prober.explore(search, briefly=outlier is not None)

        # Fit a proposal to the errors that were found.
        if outlier:
            fit.restart(*outlier)
        else:
            fit.start(search, splitting.errors(prober) if splitting else [])

        # Look for errors that the proposal seldom draws. Add them, or turn to splitting.
        checked = check.run() and searched
    return plan.counting(prober, fit, check, splitting, checked)

import pytest
import torch
from scipy import stats

from torchcoop.sampling import standard_gamma, stream
from torchcoop.sampling.gammas import MANY

CPU = torch.device("cpu")


@pytest.mark.parametrize("count", [MANY - 1, MANY], ids=["torch", "numpy"])
@pytest.mark.parametrize("m", [0.5, 1, 2.5])
def test_variates_follow_the_gamma_law_and_their_seed(m, count):
    drawn, again, other = (standard_gamma(m, (count,), stream(seed), CPU) for seed in (0, 0, 1))
    assert drawn.dtype is torch.float64
    assert stats.kstest(drawn.numpy(), stats.gamma(m).cdf).pvalue > 1e-4
    assert torch.equal(drawn, again)
    assert not torch.equal(drawn, other)

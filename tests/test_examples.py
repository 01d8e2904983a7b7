import runpy

import numpy as np
from scipy import special

from tests.support import ROOT, SIGMAS, assert_within


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def test_own_combiner(capsys):
    example("own_combiner/capped.py")
    assert "Capped" in capsys.readouterr().out


def test_own_samples_have_the_error_rates_of_their_fades():
    """Given the fades, bits err independently, so the count's variance is below its mean."""
    found = example("own_samples.py")
    sd, sr, rd = (abs(found[f"h_{link}"]) ** 2 / found["n0"] for link in ("sd", "sr", "rd"))
    p, last = (special.ndtr(-np.sqrt(2 * snr)) for snr in (sr, rd))
    equivalent = special.ndtri(p + last - 2 * p * last) ** 2 / 2
    for name, weight in {"direct": 0, "mrc": 1, "cmrc": equivalent / rd}.items():
        scale = np.sqrt(2 / (sd + weight**2 * rd))
        right, wrong = (special.ndtr(-(sd + sign * weight * rd) * scale) for sign in (1, -1))
        truth = np.mean((1 - p) * right + p * wrong)
        assert_within(found["ber"][name], truth, SIGMAS * (truth / found["bits"].size) ** 0.5, name)


def test_power_split_finds_the_optimum_of_a_grid_search():
    found = example("power_split.py")
    ber = found["ber"]
    assert ber(found["best"]) < 1.005 * min(ber(share / 20) for share in range(10, 19))

import runpy

import pytest

from tests.support import ROOT, reference


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def test_own_combiner(capsys):
    example("own_combiner/capped.py")
    assert "Capped" in capsys.readouterr().out


def test_own_samples():
    ber = example("own_samples.py")["ber"]
    truth = reference("one_relay_rayleigh", "sr_gain_db", "rd_gain_db", "snr_db", "relay")[
        0, 0, 10, "df"
    ]
    for name, found in ber.items():
        # A frame's error rate is below 1, so its variance is below its mean.
        assert abs(found - truth[name]) < 4 * (truth[name] / 2000) ** 0.5
    assert ber["cmrc"] < ber["mrc"] < ber["direct"]


def test_power_split_finds_the_optimum_of_a_grid_search():
    found = example("power_split.py")
    ber = found["ber"]
    assert ber(found["best"]) < 1.005 * min(ber(share / 20) for share in range(10, 19))


def test_sionna_ldpc():
    pytest.importorskip("sionna")
    mrc, cmrc, ml = example("sionna_ldpc.py")["results"].rows
    assert max(cmrc.ber_high, ml.ber_high) < mrc.ber_low

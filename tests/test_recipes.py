"""The recipes that show their output: it is what they print, and independent values confirm it."""

import math
import re

import pytest
from scipy.integrate import quad

from tests.support import ROOT, SIGMAS, assert_within
from tests.tolerances import approx

pytestmark = pytest.mark.filterwarnings("error::torchcoop.TorchcoopWarning")
PAGE = (ROOT / "docs/recipes.md").read_text("utf-8")
NUMBER = r"\d+\.\d+"


@pytest.fixture
def recipe(tmp_path, monkeypatch, capsys):
    """Run a recipe, and return its variables and its text."""

    def run(title):
        text = PAGE.partition(f"## {title}\n")[2].partition("\n## ")[0]
        code, shown = re.findall(r"^```\w+\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
        names = {"__name__": "__main__"}
        exec(code, names)
        printed = capsys.readouterr().out
        assert re.sub(NUMBER, "x", printed) == re.sub(NUMBER, "x", shown)
        found, expected = (list(map(float, re.findall(NUMBER, each))) for each in (printed, shown))
        # Another sampler's estimate, which is also good to ±5%, may take the place of each.
        assert found == approx(expected, rel=SIGMAS * 2**0.5 * 0.05 / 1.96, abs=0)
        return names, text

    monkeypatch.chdir(tmp_path)
    return run


def assert_confirms(row, truth, text):
    assert_within(row.value, truth, SIGMAS * (row.value_high - row.value_low) / (2 * 1.96), row)
    assert f"{truth:.4f}" in text


def test_harq(recipe):
    names, text = recipe("Retransmit with HARQ")
    once, chase, incremental = names["results"].rows

    def outage(needed):
        """Integrate over the first round's SINR x, given what the second then needs."""
        return quad(lambda x: math.exp(-x / 10) / 10 * -math.expm1(-needed(x) / 10), 0, 3)[0]

    assert_confirms(chase, outage(lambda x: 3 - x), text)
    assert_confirms(incremental, outage(lambda x: 4 / (1 + x) - 1), text)
    assert_within(once.value, -math.expm1(-0.3), SIGMAS * (0.25 / once.frames) ** 0.5)


def test_a_poisson_field(recipe):
    names, text = recipe("Add a Poisson field of interferers")
    # The field's generating functional, for the chance 1 / (1 + r⁴) that one at r causes an outage.
    exponent = 0.002 * quad(lambda r: 2 * math.pi * r / (1 + r**4), 0, math.inf)[0]
    for row, snr in zip(names["results"].rows, (10, 1e4), strict=True):
        assert_confirms(row, -math.expm1(-exponent - 1 / snr), text)


def test_a_fading_distribution(recipe):
    names, text = recipe("Use my own fading distribution")
    truth = quad(lambda g: math.exp(-g) * (1 - (g / (0.1 + g)) ** 0.5) / 2, 0, math.inf)[0]
    assert_confirms(names["results"].rows[0], truth, text)


def test_a_raw_capture(recipe):
    names, text = recipe("Score a raw capture")
    truth = math.erfc(10**0.2) / 2
    assert (names["start"], names["row"].frames) == (777 + 63, 120)  # the delay, and the filter's
    assert_within(names["row"].ber, truth, SIGMAS * (truth / 12_000) ** 0.5)
    assert f"{truth:.4f}" in text

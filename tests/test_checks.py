import numpy as np
import pytest

from torchcoop.core.checks import SettingError, count, grid


@pytest.mark.parametrize(
    ("typed", "points"),
    [
        ("0:2.5:10", [0, 2.5, 5, 7.5, 10]),
        ("-2:1:1", [-2, -1, 0, 1]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("10:-5:0", [0, 5, 10]),
        ([5, 0, 5], [0, 5]),
        (7, [7]),
        (np.float32(2.5), [2.5]),
        (np.arange(4) * 0.1, [0, 0.1, 0.2, 0.3]),
        (range(0, 11, 5), [0, 5, 10]),
    ],
)
def test_grids_as_people_type_them(typed, points):
    assert grid("snr_db", typed, -100, 100) == points


@pytest.mark.parametrize(
    "typed", ["0:0:5", "0:5", "0:30:5", "5:1:0", "a", "0:1e-9:1", [], [[1]], None, True, "nan", 101]
)
def test_bad_grids_name_the_key(typed):
    with pytest.raises(SettingError, match=r"^snr_db: "):
        grid("snr_db", typed, -100, 100)


def test_counts_take_floats_and_numpy_scalars_that_are_whole():
    assert [count("n", value, 0, 10**7) for value in (1e6, np.int64(3), np.array(2.0))] == [
        10**6,
        3,
        2,
    ]
    for bad in (1.5, -1, True, "3", float("inf"), 10**400):
        with pytest.raises(SettingError, match="whole number"):
            count("n", bad, 0, 10**7)

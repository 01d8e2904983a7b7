import re

import numpy as np
import pytest

import torchcoop as tc

LOG = "# Columns: time,rss_ac,rss_ab,rss_bc\n0,-70,-60,-80\n250,-75,127,-77\n500,-80,-70,-70\n"
READ = {"columns": {"sd": "rss_ac", "sr": "rss_ab", "rd": "rss_bc"}, "unit": "db"}


@pytest.fixture
def trace(tmp_path):
    def load(text, **settings):
        (tmp_path / "a.csv").write_text(text)
        return tc.Trace(path=tmp_path / "a.csv", **settings)

    return load


@pytest.mark.parametrize(
    ("cell", "mark"),
    [
        ("127", 127),
        ("127.0", "127"),
        ("-999", [127, -999]),
        ("-inf", -np.inf),
        ("", np.nan),
        ("NaN", "nan"),
        ("#N/A", 127),
        ("lost", "LOST"),
    ],
)
def test_marked_rows_are_skipped_and_all_links_scaled_alike(cell, mark, trace):
    read = trace(LOG.replace("127", cell), **READ, missing=mark, normalize=True)
    np.testing.assert_allclose(read.power * 5.5, [[10, 100, 1], [1, 10, 10]])
    assert "2 rows, 1 skipped; mean power sd -72.60 dB (rss_ac, in dB), sr -62.60 dB" in str(read)


def test_a_mark_is_compared_in_the_precision_of_the_file(tmp_path):
    np.savez(tmp_path / "a.npz", sd_db=np.float32([0, -999.9, np.nan]))
    assert tc.Trace(path=tmp_path / "a.npz", missing=-999.9).power.tolist() == [[1]]


def test_zero_marks_a_complex_gain_only_if_both_parts_are(trace):
    assert trace("re,im\n0,2\n0,0\n", missing=0).power.tolist() == [[4]]


def test_totals_below_the_table_are_no_gains(trace):
    read = trace("t,sd_db\n1,0\n2,10\nTotal,10\nMean,5\n")
    assert read.power.tolist() == [[1], [10]]
    assert "2 skipped" in str(read)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sd_dbm\n-75\n", "snr_db -75.0 dB.*channel.normalize=true"),
        ("sd\n-0.5\n0.7\n", "negative values, and is read as amplitudes"),
        ("sd\n31\n40\n", "channel.unit=db"),
        ("sd_db\n-3\n2\n0.5\n-999\n", "channel.missing=-999"),
        ("1 2 3\n3 1 2\n", "taken as sd, sr, rd"),
        ("sd_db\n\n1\n2\n", "empty lines .* channel.missing=nan"),
        ('sd_db\n1\n""\n2\n', "empty lines .* channel.missing=nan"),
    ],
)
def test_doubtful_files_get_a_warning(text, message, trace):
    with pytest.warns(tc.TorchcoopWarning) as caught:
        trace(text)
    assert [each for each in caught if re.search(message, str(each.message))]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("sd_db\n0\n\n10\n", {"missing": "nan"}),
        ("title\n\nsd_db\n0\n# a remark\n10\n\n\n", {}),
        ("t,sd_db\n1,0\n\n2,10\n", {}),
    ],
)
def test_empty_lines_that_are_confirmed_or_no_readings_get_no_warning(text, settings, trace):
    assert trace(text, **settings).power.tolist() == [[1], [10]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "channel.columns={sd:NAME,sr:NAME,rd:NAME}. Its columns are 0 'time', 1 "),
        ({"columns": {"sd": "rss"}}, "no column rss, .* 1 'rss_ac'"),
        ({"columns": {"sd": 4}}, "no column 4"),
        ({"columns": {"sr": 1}}, "columns: must give the column of sd"),
        ({"columns": {"sd": [1, 2, 3]}}, "columns: sd must be"),
        ({"columns": {"sd": 1}}, "channel.unit=db"),
        (READ | {"normalize": True}, "line 3: rss_ab = 127 .*channel.missing=127"),
        (READ | {"missing": [-70, 127]}, "no rows of data but marked ones"),
        ({"unit": "volts"}, "unit: must be one of auto, db, amplitude, power"),
        ({"missing": True}, "missing: must be"),
        ({"normalize": "yes"}, "normalize: must be true or false"),
    ],
)
def test_a_refusal_names_the_key_that_cures_it(settings, message, trace):
    with pytest.raises(tc.SettingError, match=message):
        trace(LOG, **settings)


def test_a_unit_may_not_contradict_the_file(trace):
    with pytest.raises(tc.SettingError, match=r"sd_db is in dB, but channel\.unit=power"):
        trace("sd_db\n1\n", unit="power")


def test_a_run_says_what_it_read_and_resumes(evaluate, quick, tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    keys = "path=log.csv", "columns={sd:rss_ac,sr:2,rd:rss_bc}", "unit=db", "missing=[127,nan]"
    arguments = "channel=trace", *(f"channel.{key}" for key in keys), "snr_db=0", "out=run"
    for _ in range(2):
        status, out, err = evaluate(*arguments, "stop.max_bits=1000", "workers=1")
        assert status == 0, err
        assert out.count("log.csv: 2 rows, 1 skipped; mean power sd -72.60 dB") == 1
        assert err.count("channel.normalize=true") == 1

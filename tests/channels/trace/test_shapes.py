"""Tables of any spelling read back the same, damaged ones are refused, and arrays need no file."""

import gzip
import json
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import torchcoop as tc
from torchcoop.files.tables import columns

pytestmark = pytest.mark.filterwarnings("ignore::torchcoop.TorchcoopWarning")
SEEDED = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def levels(trace):
    return (10 * trace.power.log10()).numpy().round(6).tolist()


@st.composite
def tables(draw):
    """Levels in dB, and the bytes of a text that spells them."""
    tenths = st.lists(st.integers(-1200, 300), min_size=3, max_size=3)
    rows = (np.array(draw(st.lists(tenths, min_size=1, max_size=8))) / 10).tolist()
    delimiter = draw(st.sampled_from([",", ";", "\t", "|", " ", ", "]))
    comma = delimiter in ";\t" and draw(st.booleans())
    form, minus = (
        draw(st.sampled_from(["{:.1f}", "{:+.2f}", "{:.4e}"])),
        draw(st.sampled_from("-−")),
    )
    name = draw(st.sampled_from(["{}_db", "{} (dB)", "rssi_{}_dBm", '"{} dB"']))
    order = draw(st.permutations(["sd", "sr", "rd", *["node", "time"][: draw(st.integers(0, 2))]]))
    header = [each if each in ("node", "time") else name.format(each) for each in order]
    lines = [draw(st.sampled_from(["", "# "])) + delimiter.join(header)]
    for index, row in enumerate(rows):
        texts = (form.format(x).replace(".", ".,"[comma]) for x in row)
        cells = dict(
            zip(
                ("sd", "sr", "rd"),
                (minus + x[1:] if x[0] == "-" else x for x in texts),
                strict=True,
            )
        )
        lines.append(
            delimiter.join((cells | {"node": f"n{index}", "time": str(index)})[x] for x in order)
        )
        lines += [""] * draw(st.integers(0, 1))
    lines[:0] = draw(st.sampled_from([[], ["Campaign of 3 May"], ["% by a logger", ""]]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    data = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
    return rows, gzip.compress(data, mtime=0) if draw(st.booleans()) else data


@SEEDED
@given(tables())
@example(([[0.0, -1.0, 2.0]], b"Campaign of 3 May\n# sd_db,sr_db,rd_db\n0.0,-1.0,2.0"))
def test_a_table_reads_back_in_any_spelling(tmp_path_factory, table):
    (path := tmp_path_factory.getbasetemp() / "spelt.txt").write_bytes(table[1])
    assert levels(tc.Trace(path=path)) == table[0]


@SEEDED
@given(
    tables(), st.lists(st.tuples(st.integers(0, 400), st.integers(0, 30), st.binary(max_size=6)))
)
def test_a_damaged_table_gives_gains_or_a_refusal(tmp_path_factory, table, cuts):
    data = bytearray(table[1])
    for start, length, noise in cuts[:3]:
        data[start % (len(data) + 1) : start % (len(data) + 1) + length] = noise
    (path := tmp_path_factory.getbasetemp() / "damaged.txt").write_bytes(data)
    try:
        outcome = bool(tc.Trace(path=path).power.isfinite().all())
    except tc.SettingError as error:
        outcome = "DataFrame" in str(error)
    assert outcome


def test_the_search_for_a_header_does_not_split_every_number_into_words(tmp_path):
    values = np.random.default_rng(0).normal(-60, 5, (64, 200)).round(4)
    pd.DataFrame(values, index=[f"node{n}" for n in range(64)]).add_prefix("f").to_csv(
        tmp_path / "wide.csv"
    )
    columns._words.cache_clear()
    trace = tc.Trace(path=tmp_path / "wide.csv", columns={"sd": "f7"}, unit="db")
    assert levels(trace) == values[:, 7:8].tolist()
    assert sum(columns._words.cache_info()[:2]) < values.size


def read(tmp_path, text, **how):
    (path := tmp_path / "log.txt").write_text(text)
    return levels(tc.Trace(path=path, unit="db", **how))


def test_a_refusal_proposes_no_column(tmp_path):
    with pytest.raises(
        tc.SettingError, match=r"\{sd:NAME,sr:NAME,rd:NAME\}.*arrays or a DataFrame"
    ):
        read(tmp_path, "# time,rss1,var1,rss2,var2\n0,30,1,29,2\n1,31,1,28,2\n")


def test_one_reading_a_line_is_split_by_its_label(tmp_path):
    text = "Mote A: -50\nMote B: -60\nMote C: -70\nMote B: -61\nMote A: -51\nMote C: -71\n"
    names = {"sd": "Mote A", "sr": "Mote B", "rd": "Mote C"}
    assert read(tmp_path, text, columns=names) == [[-50, -60, -70], [-51, -61, -71]]
    assert len(read(tmp_path, text, columns={"sd": 2})) == 6


def test_lines_between_blocks_are_skipped_on_request(tmp_path):
    text = "1.5 -60 3\n2.5 -61 3\n<end>\n1.5 -62 3\n"
    assert read(tmp_path, text, columns={"sd": 1}, missing="<end>") == [[-60], [-61], [-62]]
    with pytest.raises(tc.SettingError, match=r"give '<end>' as channel\.missing"):
        read(tmp_path, text, columns={"sd": 1})


def test_records_need_not_have_the_same_fields(tmp_path):
    records = [{"hello": 1}, {"up": {"rssi": -9}}, {"up": {"rssi": -8}}]
    with pytest.warns(tc.TorchcoopWarning, match="records without these fields are skipped"):
        found = read(tmp_path, "\n".join(map(json.dumps, records)), columns={"sd": "up.rssi"})
    assert found == [[-9], [-8]]


def test_a_cell_array_of_structs_with_empty_cells(tmp_path):
    cells = np.empty((2, 2), object)
    cells[0, 0], cells[0, 1], cells[1, 0], cells[1, 1] = (
        np.empty(0),
        {"level": -6.0},
        {"level": -7.0},
        np.empty(0),
    )
    savemat(tmp_path / "cells.mat", {"links": cells})
    how = {"path": tmp_path / "cells.mat", "columns": {"sd": "links.level"}, "unit": "db"}
    assert levels(tc.Trace(**how, missing="nan")) == [[-6], [-7]]
    with pytest.raises(tc.SettingError, match=r"channel\.missing=nan"):
        tc.Trace(**how)


def test_arrays_and_data_frames(tmp_path, quick):
    table = [[-1.0, -2.0, -3.0], [-6.0, -5.0, -4.0]]
    frame = pd.DataFrame(table, columns=["sd", "sr", "rd"]).assign(note="text")
    for data in np.array(table), torch.tensor(table), table, frame, frame.to_dict("list"):
        assert levels(tc.Trace(data, unit="db")) == table
    assert levels(tc.Trace(frame["sr"], unit="db")) == [[-2], [-5]]
    gappy = pd.DataFrame({"x": pd.array([-3, None], "Int64")})
    assert levels(tc.Trace(gappy, unit="db", missing="nan")) == [[-3]]
    with pytest.raises(tc.SettingError, match="data: has no column y"):
        tc.Trace(frame, columns={"sd": "y"})
    with warnings.catch_warnings(action="error"):
        pipeline = tc.RelayPipeline(channel=tc.Trace(frame, unit="db"))
    assert tc.compare(pipeline, "mrc", 0, stop=tc.Stop(max_bits=200), out=tmp_path).rows

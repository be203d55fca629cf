import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from titod.errors import InputError
from titod.records.run import Run, RunEvent
from titod.records.run_csv import read_run, run_text, write_run

CLEAN = "t,w1,y1,u1,u2,mode,note\n0,1,0.5,-2,3,auto,x\n0.5,1,,-2.5,3,safe,y\n"


@given(st.integers(1, 3), st.integers(1, 3), st.data())
def test_every_number_reads_back_exactly(tmp_path_factory, p, m, data):
    w, y, u = (data.draw(arrays(float, (3, count))) for count in (p, p, m))
    run = Run(np.arange(3) * 0.25, w, y, u, ["safe", "auto", "tripped"])
    path = tmp_path_factory.getbasetemp() / "exact.csv"
    path.write_text("".join(run_text(run)))
    again = read_run(path)
    for name in "twyu":
        np.testing.assert_array_equal(getattr(again, name), getattr(run, name))
    assert again.mode == run.mode


def test_events_keep_to_one_plain_column(tmp_path):
    zeros = np.zeros((4, 1))
    events = [RunEvent(0.1 * 3, "trip", 'a, "b"\n=c | d'), RunEvent(0.1 * 3, "plant", "gain = 2")]
    write_run(tmp_path / "run.csv", Run(np.arange(4) * 0.1, *[zeros] * 3, ["auto"] * 4, events))
    assert [line.count(",") for line in (tmp_path / "run.csv").read_text().splitlines()] == [5] * 5
    expected = [(0.3, "trip", "a; 'b'\\n=c / d"), (0.3, "plant", "gain = 2")]
    assert read_run(tmp_path / "run.csv").events == expected


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace("t,w1", '"T", "W1"').encode(),
        f"Tuesday's run,,\n\n{CLEAN},,,\n".encode(),
    ],
)
def test_a_run_saved_again_by_a_spreadsheet_reads_the_same(tmp_path, saved):
    (tmp_path / "run.csv").write_bytes(saved)
    run = read_run(tmp_path / "run.csv")
    assert (run.t.tolist(), run.u.tolist()) == ([0, 0.5], [[-2, 3], [-2.5, 3]])
    np.testing.assert_array_equal(run.y[:, 0], [0.5, np.nan])
    assert run.mode == ["auto", "safe"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not a run CSV"),
        ("t,w1,y1,u1,mode\n", "no rows"),
        ("t,w1,w2,y1,u1,mode\n", ":1: the header must begin t,w1,w2,y1,y2,u1,mode"),
        (CLEAN + "1,1,0", ":4: the row has 3 of 6 columns"),
        (CLEAN + "1,1,high,0,0,auto\n", ":4: y1 is 'high'"),
        (CLEAN + "0.5,1,0,0,0,auto\n", ":4: t must rise"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, words):
    (tmp_path / "run.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_run(tmp_path / "run.csv")

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from titod.errors import InputError
from titod.records.span import parse_span

BERLIN = ZoneInfo("Europe/Berlin")
NOW = datetime(2026, 3, 29, 8, 30, tzinfo=BERLIN).timestamp()  # the clocks went forward at 02:00


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        ("03:00", None, ["03-29 03:00"]),
        ("22:00", "4:30", ["03-28 22:00", "03-29 04:30"]),
        ("Last  Night", None, ["03-28 18:00", "03-29 09:00"]),
        ("yesterday", None, ["03-28 00:00", "03-29 00:00"]),
        ("yesterday 6 pm", "today at 12am", ["03-28 18:00", "03-29 00:00"]),
        ("8 h ago", "now", ["03-28 23:30", "03-29 08:30"]),
        ("last hour", None, ["03-29 07:30"]),
        ("last 2 weeks", None, ["03-15 07:30"]),
        ("2026-03-01", "2026-03-02T10:00:00.000Z", ["03-01 00:00", "03-02 11:00"]),
    ],
)
def test_spans(start, end, expected):
    span = [x for x in parse_span(start, end, NOW, BERLIN) if x < float("inf")]
    assert [f"{datetime.fromtimestamp(x, BERLIN):%m-%d %H:%M}" for x in span] == expected


@pytest.mark.parametrize("text", ["25:00", "soon", "last", "last 0 h", "0001-01-01", "3/4/2026"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(InputError, match="is not a time"):
        parse_span(text, None, NOW)


TEXT = st.text("0123456789:-T Zlastgohpmweky+.\0\n٣ß", max_size=20)


@given(TEXT, st.none() | TEXT)
def test_any_text_gives_a_span_or_a_refusal(start, end):
    try:
        span = parse_span(start, end, NOW)
    except InputError:
        return
    assert span.start < span.end

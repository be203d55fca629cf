from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.files import CHANNELS, PID, PLANT, TWO_DOF
from titod.config.load import parse_rig
from titod.errors import InputError

RIG = CHANNELS + PID + PLANT


def refusal(text):
    with pytest.raises(InputError) as caught:
        parse_rig(text, Path("rig.toml"))
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("period = 0.1", "perod = 0.1", "rig.perod: unknown key; did you mean 'period'?"),
        ("period = 0.1", "Period = 0.1", "did you mean 'period'?"),
        ("period = 0.1", "period_seconds = 0.1", "did you mean 'period'?"),
        ("period = 0.1", "period = 0,1", "decimal point"),
        ("period = 0.1", 'period = "0,1"', "without quotes, and with a decimal point"),
        ("period = 0.1", "period = .1", "a digit on each side"),
        ("period = 0.1", "period = 100 ms", "no unit"),
        ("period = 0.1", "period = 0", "rig.period: must be at least 0.0005"),
        ("period = 0.1", "period = nan", "finite"),
        ("period = 0.1", "period = true", "must be a number, not true or false"),
        ("period = 0.1", "period: 0.1", "equals sign"),
        ("period = 0.1", "period =", "no value"),
        ("period = 0.1", "period\u00a0= 0.1", "no-break"),
        ("period = 0.1", "period = 0.1\0\0", "damaged"),
        ("period = 0.1", "period = 0.1 // fast", "comments begin with #"),
        ('"bench"', "“bench”", "curly quotes"),
        ('"bench"', '"bench', "closing quote"),
        ('"bench"', '"my bench"', "letters, digits"),
        ('"auto"', "auto", "put text in quotes"),
        ('"auto"', '"Auto"', 'did you mean "auto"?'),
        ('"state"', '"C:\\Users"', "backslash"),
        ("min = -10", "min = −10", "minus sign"),
        ("safe = 0", "safe = 11", "actuators[1].safe: must lie from min to max"),
        ("max = 10", "max = 1" + "0" * 400, "too large"),
        ('"tension"', '"speed"', "sensors[2].name: 'speed' is used twice"),
        ('"tension"', '"a\\u001b[2J"', "control characters"),
        ("trip_high = 50", "scale = 2", "'modbus'"),
        ('"pid"', '"PDI"', "controller.kind: unknown kind"),
        ('kind = "pid"', 'knd = "pid"', "did you mean 'kind'?"),
        ("noise = 0.01", "noise = [0.1, 0.1, 0.1]", "plant.noise: needs"),
        ("[[[2], [0.5]]", '[[[2], ["x"]]', "plant.num[1][2][1]: must be a number, not text"),
        ("[rig]", "[[rig]]", "single brackets"),
        ("version = 1", "version = true", "version: must be 1"),
        ("version = 1", "version = 2\nnew_key = 1", "upgrade titod"),
        ("version = 1", "version = " + "[" * 10_000, "nested more than 16"),
        ("version = 1", "a." * 10_000 + "a = 1", "nested more than 16"),
    ],
    ids=lambda value: value[:20],
)
def test_one_slip_gets_one_message_with_its_line_and_remedy(old, new, words):
    line = RIG[: RIG.index(old)].count("\n") + 1
    message = refusal(RIG.replace(old, new, 1))
    assert message.startswith(f"rig.toml:{line}: ") and "\n" not in message
    assert words in message


def test_several_problems_come_at_once_in_the_order_of_the_file():
    text = RIG.replace("kp =", "kpp =").replace("period = 0.1", "").replace("max = 10", "max = []")
    _, *problems = refusal(text).split("\n  ")
    assert [problem.split(": ")[:2] for problem in problems] == [
        ["rig.toml:3", "rig.period"],
        ["rig.toml:13", "actuators[1].max"],
        ["rig.toml:19", "actuators[2].max"],
        ["rig.toml:33", "controller.kpp"],
    ]


def test_thousands_of_problems_make_a_short_message():
    assert refusal("".join(f"key{n} = 1\n" for n in range(5000)) + RIG).count("\n") == 11


@pytest.mark.parametrize(
    "line", ['password = "hunter2"', "password = hunter2", 'port = "hunter2"', 'host = "hunter2']
)
def test_no_value_is_repeated(line):
    assert "hunter2" not in refusal(f"{RIG}[mqtt]\n{line}\n")


def test_a_key_cannot_drive_the_terminal():
    assert "\x1b" not in refusal('"\\u001b[2J" = 1\n' + RIG)


def test_a_file_cut_short_says_so():
    assert "saved in full" in refusal(RIG[: RIG.index("[0.5, 1]")])
    assert "is empty" in refusal("\n")


@given(st.data())
def test_any_edit_loads_or_is_refused_without_jargon(data):
    text = CHANNELS + TWO_DOF + PLANT
    start = data.draw(st.integers(0, len(text)))
    inserted = data.draw(st.text("[]{}\"'=,.#\n 1e-ax\\", max_size=4))
    try:
        parse_rig(text[:start] + inserted + text[start + data.draw(st.integers(0, 9)) :], Path("r"))
    except InputError as error:
        assert not any(word in str(error) for word in ("pydantic", "Input should", "Value error"))

"""Commands whose standard streams are closed, full or not UTF-8."""

import os
import subprocess
import sys

import pytest

from tests.support.basics import ROOT, TITOD, titod


def redirected(redirection, *command):
    return subprocess.run(
        ["sh", "-c", f'"$@" {redirection}', "sh", *command],
        capture_output=True,
        text=True,
        timeout=150,
    )


def test_a_closed_output_is_no_error():
    result = redirected(">&-", *TITOD, "init", "tclab", "-")
    assert (result.returncode, result.stderr) == (0, "")


def test_a_full_output_fails_in_words():
    result = redirected("> /dev/full", *TITOD, "init")
    assert (result.returncode, result.stderr) == (1, "titod: No space left on device\n")


@pytest.mark.parametrize("redirection", ["2>&-", "2> /dev/full"])
def test_the_exit_code_outlives_a_lost_message(redirection):
    result = redirected(redirection, *TITOD, "init", "no-such-preset")
    assert (result.returncode, result.stdout) == (2, "")


def test_no_file_inherits_the_number_of_a_closed_stream():
    program = (
        "import os; from titod.cli.streams import prepare_streams; "
        "prepare_streams(); os._exit(os.open(os.devnull, os.O_RDONLY))"
    )
    assert redirected("<&- >&- 2>&-", sys.executable, "-c", program).returncode > 2


def test_an_ascii_terminal_gets_escapes():
    result = titod("init", env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0 and r"Kubal\u010d\xedk" in result.stdout


def test_a_dash_prints_the_run_and_nothing_else(tmp_path):
    result = titod("simulate", ROOT / "config/2dof-discrete.toml", "--out", "-", cwd=tmp_path)
    assert {line.count(",") for line in result.stdout.splitlines()} == {8}
    assert "IAE" in result.stderr and not list(tmp_path.iterdir())

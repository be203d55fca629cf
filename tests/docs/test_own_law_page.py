"""docs/own-law.md: its files are saved and its commands are run as the page prints them."""

import re
import shlex

import pytest

from tests.support.basics import ROOT, free_port
from tests.support.pasted import blocks, paste
from titod.records.recording import open_recording

PAGE = (ROOT / "docs/own-law.md").read_text(encoding="utf-8")
NAMES = ["tuned", "own", "pi", "matrix-pi", "youla", "sequential", "gmvc"]
REPEATS = 2


def script():
    lines = [". .venv/bin/activate"]
    for prose, language, text in blocks(PAGE):
        if language in ("toml", "python"):
            lines.append(f"printf %s {shlex.quote(text)} > {re.findall(r'as `(.+?)`', prose)[-1]}")
        elif language == "sh":
            lines.append(text)
    text = "\n".join(lines)
    # A free port, and guards that bear with a busy machine.
    settings = rf"s/^port = 5020/port = {free_port()}/; $a [guards]\nmax_missed = 200"
    for shown, run in {
        "titod emulate": f"sed -i '{settings}' drives.toml\ntitod emulate",
        # The README's test commissions this preset on the wire.
        "titod commission": "titod commission --simulate",
        "--repeats 3": f"--repeats {REPEATS}",
    }.items():
        assert text.count(shown) == 1
        text = text.replace(shown, run)
    return text


@pytest.mark.slow
@pytest.mark.timeout(500)
def test_the_page_ends_in_a_figure_and_a_table(tmp_path):
    printed = paste(script(), tmp_path)
    rows = [dict(re.findall(r"(?m)^(\S+) +\d +([\d.]+) ±", text)) for text in (printed, PAGE)]
    assert list(rows[0]) == list(rows[1]) == NAMES
    for name in ("own", "pi"):  # the others depend on the model that the experiment finds
        assert float(rows[0][name]) == pytest.approx(float(rows[1][name]), rel=0.25)
    assert (tmp_path / "compared.png").exists()
    assert "Measured on the rig" in (tmp_path / "compared.html").read_text()
    with open_recording(tmp_path / "tuned.toml") as recording:
        trials = recording.trials()
        starts = [recording.run(trial.start, trial.end).y[0] for trial in trials]
    order = [trial.name.partition(" #")[0] for trial in trials]
    assert sorted(order) == sorted(REPEATS * NAMES) and order != REPEATS * NAMES
    assert all(y == pytest.approx([5, 0], abs=0.1) for y in starts)

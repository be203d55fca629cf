import socket

import numpy as np
import pytest

from tests.support.basics import shared
from tests.support.files import CHANNELS, MODEL, PID, PLANT, TWO_DOF, cli
from titod.config.controllers.manual import ManualSection


@pytest.fixture
def check(tmp_path):
    def run(text, *options, encoding="utf-8"):
        (tmp_path / "rig.toml").write_text(text, encoding=encoding)
        return cli("check", tmp_path / "rig.toml", *options)

    return run


@pytest.mark.parametrize("name", ["paper-2dof.toml", "resonant-drives.toml"])
def test_the_reference_files_are_valid(name):
    assert cli("check", shared(f"examples/{name}")).code == 0


def test_three_sections_are_enough_and_nothing_is_written(check, tmp_path):
    result = check(CHANNELS, "--strict")
    assert (result.code, result.err) == (0, "")
    assert [path.name for path in tmp_path.iterdir()] == ["rig.toml"]


def test_it_reports_the_design_and_the_plant(check):
    result = check(CHANNELS + TWO_DOF + PLANT)
    assert result.code == 0
    assert "2dof, fixed, peak sensitivity" in result.out and "transfer" in result.out


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        (PID.replace("0.4", "-0.4") + f"[controller.model]\n{MODEL}", "unstable"),
        ('\n[controller]\nkind = "2dof"\n', "needs a [controller.model]"),
    ],
)
def test_a_design_that_fails_is_an_error_at_its_line(check, controller, words):
    result = check(CHANNELS + controller)
    assert result.code == 2 and "rig.toml:31: controller: " in result.err and words in result.err


def test_an_overflow_in_a_design_is_put_in_words(check, monkeypatch):
    monkeypatch.setattr(ManualSection, "build", lambda *_: np.linalg.eigvals([[np.exp(1e9)]]))
    result = check(CHANNELS + '[controller]\nkind = "manual"')
    assert result.code == 2 and "far too large" in result.err


def test_it_warns_and_does_not_connect(check):
    text = CHANNELS
    for number, name in enumerate(("left", "right", "speed", "tension")):
        text = text.replace(f'"{name}"', f'"{name}"\nmodbus = {{ register = {number} }}')
    with socket.create_server(("127.0.0.1", 0)) as device:
        text += f'[driver]\nkind = "modbus-tcp"\nport = {device.getsockname()[1]}\n# 20 °C'
        result = check(text, encoding="cp1252")
        device.setblocking(False)
        with pytest.raises(BlockingIOError):
            device.accept()
    assert result.code == 0
    assert "no reading of tension can trip" in result.err and "Windows-1252" in result.err
    assert check(text, "--strict").code == 1


def test_a_missing_password_file_is_an_error_but_a_credential_can_wait(check):
    mqtt = '\n[mqtt]\nhost = "127.0.0.1"\nusername = "rig"\n'
    result = check(f'{CHANNELS}{mqtt}password_file = "secret"')
    assert result.code == 2 and "secret: No such file" in result.err
    assert check(f'{CHANNELS}{mqtt}password_credential = "mqtt"').code == 0


def test_a_dashboard_that_would_not_start_is_a_warning(check):
    result = check(CHANNELS + '\n[web]\nallowed_hosts = ["bench.example"]')
    assert result.code == 0 and "needs a token" in result.err

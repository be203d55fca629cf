import json
import tomllib

import control
import numpy as np
import pytest

from tests.support.basics import shared
from tests.support.files import CHANNELS, GAIN, RecordedLoop, cli, lag_log, log_text
from titod.loop.messages import SetSetpoint

COLUMNS = ("--inputs", "Q1,Q2", "--outputs", "T1,T2")


def identify(path, *options):
    result = cli("identify", path, "--json", *options)
    assert result.code == 0, result.err
    facts = json.loads(result.out, parse_constant=pytest.fail)
    assert result.err.count("warning: ") == len(facts["warnings"])
    return facts


@pytest.fixture
def saved(tmp_path):
    def save(table):
        (tmp_path / "log.csv").write_text(log_text(table))
        return tmp_path / "log.csv"

    return save


def test_it_recovers_a_known_plant_with_no_warning(saved):
    facts = identify(saved(lag_log()), *COLUMNS)
    np.testing.assert_allclose(facts["gain"], GAIN, atol=0.02)
    assert facts["noise"] == pytest.approx([0.01, 0.01], rel=0.25)
    assert min(facts["fit_percent"]) > 98
    assert (facts["period"], facts["orders"], facts["warnings"]) == (0.5, [1, 1], [])


def test_fit_percent_is_the_free_run_of_the_printed_model_on_the_second_half(saved):
    table = lag_log(noise=0.2)
    facts = identify(saved(table), *COLUMNS, "--order", 1)
    a, b = (np.array(facts["model"][key]) for key in "AB")
    u = table[:, 1:3] - facts["operating_point"]["u"]
    for i, y in enumerate((table[:, 3:] - facts["operating_point"]["y"]).T):
        den = np.pad(a[:, i, i], (0, len(b)))
        paths = [control.tf(np.pad(b[:, i, j], (0, len(a))), den, True) for j in range(2)]
        model = sum(
            control.forced_response(g, U=x).outputs for g, x in zip(paths, u.T, strict=True)
        )
        model += np.mean((y - model)[20:300])  # the offset is that of the first half
        fit = 100 * (
            1 - np.linalg.norm((y - model)[300:]) / np.linalg.norm(y[300:] - y[300:].mean())
        )
        assert facts["fit_percent"][i] == pytest.approx(fit, abs=0.1)


def test_the_second_half_has_no_say_in_the_model_unless_it_is_refitted(saved):
    table = lag_log()
    before = identify(saved(table), *COLUMNS)
    table[300:, 3] = 2 * table[300:, 3] - 20
    after = identify(saved(table), *COLUMNS)
    assert after["model"] == before["model"]
    assert after["fit_percent"][0] < 50 and "fit to T1 is poor" in after["warnings"][0]
    refitted = identify(saved(table), *COLUMNS, "--refit", "--order", 1)
    assert refitted["gain"][0][0] > 2.4


def constant_input(table):
    table[:, 2] = 1


def twin_inputs(table):
    table[:, 2] = 2 * table[:, 1]


def one_step(table):
    table[:, 1] = table[:, 0] > 20


def dead_sensor(table):
    table[:, 4] = 0


def wild_reading(table):
    table[200, 3] = -127


def clipped_sensor(table):
    table[:, 3] = np.minimum(table[:, 3], 21)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (constant_input, "Q2 never changes"),
        (twin_inputs, "Q1 and Q2 move together"),
        (one_step, "Q1 makes only 1 move"),
        (dead_sensor, "T2 never changes"),
        (wild_reading, "T1 has 1 wild reading(s), the first 100 s"),
        (clipped_sensor, "T1 is often exactly 21"),
    ],
)
def test_poor_data_is_named(saved, spoil, words):
    table = lag_log(300)
    spoil(table)
    assert words in " ".join(identify(saved(table), *COLUMNS, "--order", 1)["warnings"])


def test_the_model_it_writes_controls_the_rig_and_the_plot_is_a_picture(saved, tmp_path):
    model, plot, rig = (tmp_path / name for name in ("model.toml", "fit.png", "rig.toml"))
    result = cli("identify", saved(lag_log(period=0.1)), *COLUMNS, "--out", model, "--plot", plot)
    assert "Relative gain" in result.out and plot.read_bytes().startswith(b"\x89PNG")
    table = tomllib.loads(model.read_text())["controller"]["model"]
    assert (table["domain"], table["verified"]) == ("z", False)
    rig.write_text(CHANNELS + '[controller]\nkind = "2dof"\npoles = [0.8]\n' + model.read_text())
    assert cli("check", rig).code == 0
    assert "is a rig file" in cli("identify", tmp_path / "log.csv", *COLUMNS, "--out", rig).err


def test_bad_options_are_refused_before_anything_is_written(saved):
    log = saved(lag_log())
    before = log.read_text()
    for options in (["--out", log], ["--period", "nan"], ["--period", 1e-5], ["--order", 0]):
        assert cli("identify", log, *COLUMNS, *options).code == 2
    assert log.read_text() == before


def test_a_closed_loop_recording_and_its_exports_give_the_plant(tmp_path):
    loop = RecordedLoop(tmp_path)
    for setpoints in np.random.default_rng(0).uniform(-3, 3, (20, 2)):
        loop.step(SetSetpoint(dict(enumerate(setpoints))))
        loop.run(29)
    facts = identify(loop.close(), "--inputs", "left,right", "--outputs", "speed,y2")
    np.testing.assert_allclose(facts["gain"], GAIN, atol=0.03)
    for name in ("run.csv", "run.mat"):
        cli("export", loop.path, "--out", tmp_path / name)
        assert identify(tmp_path / name)["fit_percent"] == pytest.approx(facts["fit_percent"])


@pytest.mark.parametrize(
    ("name", "inputs", "outputs"),
    [("tclab-prbs.csv", "Q1,Q2", "T1,T2"), ("cd-player-arm.dat", "1,2", "3,4")],
)
def test_real_rigs_fit_to_71_percent(name, inputs, outputs):
    facts = identify(shared(f"data/{name}"), "--inputs", inputs, "--outputs", outputs)
    assert np.mean(facts["fit_percent"]) >= 71
    assert not any("poor" in warning for warning in facts["warnings"])


def test_a_rectified_sensor_gets_a_warning():
    facts = identify(shared("data/ce8-prbs.csv"), "--inputs=u1", "--outputs=z1", "--period=0.02")
    assert "no linear model" in " ".join(facts["warnings"])


def test_a_log_and_its_rounded_copy_give_the_same_model():
    full, rounded = (
        identify(shared(f"data/{name}"), "--inputs", "2,3", "--outputs", "4,5")
        for name in ("tclab-steps.txt", "tclab-steps-no-header.csv")
    )
    assert full["orders"] == rounded["orders"] and full["warnings"]
    largest = np.abs(full["gain"]).max()
    np.testing.assert_allclose(rounded["gain"], full["gain"], atol=0.05 * largest)

"""`titod measure`, against python-control."""

import json

import control
import numpy as np
import pytest
import tomlkit

from tests.support.commissioning import one_loop
from titod.cli.main import main
from titod.commissioning.measurement import Measurement
from titod.config.rig import RigFile
from titod.config.runtime import build_controller
from titod.errors import TitodError
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation
from titod.identification.experiment.multisine import Multisine

Z = np.exp(1j * np.geomspace(1e-3, np.pi, 2000))
DEN = [30, 13, 1]


def pi_loop(kp, gain=0.1, period=1.0, sensor=None):
    """With a dead time of two periods. It rests at 50 %."""
    controller = {"kind": "pid", "kp": kp, "ti": 10.0 * period}
    den = [DEN[0] * period**2, DEN[1] * period, 1]
    sensor = {"setpoint": 50 * gain, "trip_low": -100, "trip_high": 100} | (sensor or {})
    table = one_loop(den, gain, sensor, controller, delay=[[2.0 * period]])
    table = table.model_dump(exclude_unset=True, by_alias=True)
    table["rig"]["period"] = period
    return table


def plant_at(z, gain=0.1):
    return control.sample_system(control.tf(gain, DEN), 1.0)(z) / z**2


def loop_at(z, kp):
    return plant_at(z) * kp * (1 + (z + 1) / (z - 1) / 20)


def written(folder, table):
    (folder / "rig.toml").write_text(tomlkit.dumps(table))
    return str(folder / "rig.toml")


def measure(table, delivered=lambda u: u, excitation=0.05):
    rig = RigFile.model_validate(table)
    work, plant = Measurement(rig, build_controller(rig), excitation), build_plant(rig)
    advance, simulation, records = plant.advance, Simulation(work.core, plant), []
    plant.advance = lambda u, seconds: advance(delivered(u), seconds)

    def step(commands):
        records.append(simulation.step(commands))
        return records[-1]

    return work.simulated(step), records


@pytest.mark.parametrize("kp", [5.0, 15.0, 25.0])
def test_the_peak_and_the_margins_of_a_pi_loop(tmp_path, capsys, kp):
    assert main(["measure", written(tmp_path, pi_loop(kp)), "--simulate", "--json"]) == 0
    facts, loop = json.loads(capsys.readouterr().out), loop_at(Z, kp)
    assert facts["peak_sensitivity"] == pytest.approx(np.abs(1 / (1 + loop)).max(), rel=0.05)
    gain, phase, *_ = control.margin(
        np.abs(loop), np.degrees(np.unwrap(np.angle(loop))), np.angle(Z)
    )
    assert facts["gain_margin_at_crossover"] == pytest.approx(gain, rel=0.1)
    assert facts["phase_margin_at_crossover"] == pytest.approx(phase, abs=4)
    assert facts["distortion"][0] < 0.05  # the transient of a loop that rings leaves a little
    assert facts["signal"][0] <= 5.0001
    measured = facts["rig_gain"][0][0] * np.exp(1j * np.radians(facts["rig_phase"][0][0]))
    errors = np.abs(measured - plant_at(np.exp(1j * np.array(facts["omega"]))))
    assert (errors < facts["rig_gain_band"][0][0] + 0.03 * np.abs(measured)).mean() > 0.8


def test_two_coupled_loops(tmp_path, capsys):
    gains, table = np.array([[0.1, 0.06], [-0.05, 0.1]]), pi_loop(10.0)
    table["actuators"].append(table["actuators"][0] | {"name": "valve"})
    table["sensors"] = [
        table["sensors"][0] | {"name": x, "setpoint": w}
        for x, w in zip("ab", (8, 2.5), strict=True)
    ]
    table["plant"] |= {"num": gains[:, :, None].tolist(), "den": [[DEN] * 2] * 2}
    table["plant"]["delay"], out = [[2.0] * 2] * 2, tmp_path / "response.npz"
    assert (
        main(["measure", written(tmp_path, table), "--simulate", "--json", "--out", str(out)]) == 0
    )
    loop = loop_at(Z, 10.0)[:, None, None] * gains / 0.1
    peak = np.linalg.norm(np.linalg.inv(np.eye(2) + loop), 2, axis=(1, 2)).max()
    assert json.loads(capsys.readouterr().out)["peak_sensitivity"] == pytest.approx(peak, rel=0.05)
    saved = np.load(out)
    response = control.frd(saved["G"], saved["omega"])
    true = gains[:, :, None] * plant_at(np.exp(1j * saved["omega"]), 1.0)
    assert (np.abs(response.frdata - true) < saved["G_band"] + 0.02 * np.abs(true)).mean() > 0.85


@pytest.mark.slow
def test_the_default_law_on_a_quick_noisy_loop_beside_a_slow_one():
    """At the quick lines, the slow sensor shows only noise."""
    model = {"kind": "transfer", "num": [[[5], [0]], [[-0.5], [0.8]]], "delay": [[0, 0], [8, 8]]}
    model["den"] = [[[1, 1], [1]], [[80, 42, 1], [200, 45, 1]]]
    noise, names = [1.5, 0.05], ("flow", "outlet")
    table = {
        "rig": {"name": "heater", "period": 1.0, "start_mode": "auto"},
        "actuators": [{"name": x, "min": -50, "max": 50, "safe": 0} for x in ("pump", "heater")],
        "sensors": [{"name": x} for x in names],
        "controller": {"kind": "2dof", "model": model, "noise": noise},
        "plant": model | {"noise": noise, "seed": 1},
    }
    designed = build_controller(RigFile.model_validate(table)).belief().margins.peak_sensitivity
    assert measure(table)[0].response.peak().value == pytest.approx(designed, rel=0.1)


def test_the_plot_has_the_model_and_the_table_has_the_response(tmp_path, capsys):
    table, plot, out = pi_loop(15.0), tmp_path / "plot.svg", tmp_path / "response.csv"
    table["controller"]["model"] = {k: v for k, v in table["plant"].items() if k != "noise"}
    options = ["--simulate", "--plot", str(plot), "--out", str(out)]
    assert main(["measure", written(tmp_path, table), *options]) == 0
    assert "Peak sensitivity" in capsys.readouterr().out
    assert all(words in plot.read_text() for words in ("pump to level", ">model<"))
    saved = np.genfromtxt(out, delimiter=",", names=True)
    true = 1 / (1 + loop_at(np.exp(1j * saved["omega"]), 15.0))
    np.testing.assert_allclose(saved["S_real_1_1"] + 1j * saved["S_imag_1_1"], true, atol=0.1)


@pytest.mark.slow
def test_distortion_is_told_from_noise():
    noisy = pi_loop(10.0)
    noisy["plant"]["noise"] = 0.03
    bent = measure(pi_loop(10.0), lambda u: u + 0.15 * (u - 50) ** 2 * (np.abs(u - 50) < 8))[0]
    assert bent.response.distortion[0] > max(0.1, 2 * measure(noisy)[0].response.distortion[0])


def test_the_signal_keeps_a_sensor_from_its_trip_limit():
    table = pi_loop(15.0, sensor={"trip_high": 6.5})
    table["controller"]["setpoint_weight"] = 0.3
    found, records = measure(table, excitation=0.5)
    assert 5.2 < max(record.y[0] for record in records[200:]) < 6.1
    assert found.response.peak().value == pytest.approx(
        np.abs(1 / (1 + loop_at(Z, 15.0))).max(), 0.1
    )


def test_a_loop_at_its_limit_is_not_measured():
    with pytest.raises(TitodError, match="pump rests at a limit"):
        measure(pi_loop(15.0, sensor={"setpoint": 10.1}))


def test_a_multisine_keeps_its_bounds_and_its_runs_are_independent():
    random = np.random.default_rng(0)
    for seed in range(12):
        sizes, moves = np.exp(random.uniform(-3, 3, (2, 1 + seed % 4)))
        signal = Multisine(int(random.integers(32, 300)), sizes, moves, seed)
        assert (np.abs(signal.runs) <= sizes * 1.0001).all()
        assert (np.abs(np.diff(signal.played(0, 2), axis=0)) <= moves * 1.0001).all()
        lines = np.fft.rfft(signal.runs, axis=1)[:, signal.harmonics].transpose(1, 0, 2)
        assert np.linalg.cond(lines / np.abs(lines[:, :1])) == pytest.approx(1)

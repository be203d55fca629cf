from pathlib import Path

import numpy as np
import pytest

from tests.support.plants import rig_text
from titod.config.load import parse_rig
from titod.config.runtime import loop_settings
from titod.controllers.manual import Manual
from titod.errors import InputError
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation, simulate
from titod.loop.core import Core
from titod.loop.messages import Mode


def rig(*arguments, **options):
    return parse_rig(rig_text(*arguments, **options), Path("rig.toml"))


def play(*arguments, **options):
    return simulate(rig(*arguments, **options))


def test_an_event_holds_from_the_first_period_not_before_it():
    events = "{at = 0.35, setpoint = [3]}, {at = 0, setpoint = [1]}, {at = 0.3, setpoint = [2]}"
    assert play(events, 0.6, period=0.1).w[:, 0].tolist() == [1, 1, 1, 2, 3, 3]


def test_a_load_is_felt_one_period_later_and_rejected():
    run = play("{at = 5, load = [1]}", 60)
    assert run.y[5:7, 0] == pytest.approx([0, 0.5])
    assert (run.y[-1, 0], run.u[-1, 0]) == pytest.approx((0, -1), abs=1e-6)
    assert run.events == [(5, "plant", "load = 1")]


def test_a_change_of_gain_changes_the_output_that_holds_the_setpoint():
    run = play("{at = 0, setpoint = [1]}, {at = 30, plant = {gain = 0.5}}", 120)
    assert run.u[[29, -1], 0] == pytest.approx([1, 2], abs=1e-4)


def test_manual_outputs_a_trip_and_a_reset():
    run = play('{at = 2, mode = "manual", output = [5]}, {at = 10, reset = true, mode = "auto"}')
    assert list(run.mode[1:5]) == ["auto", "manual", "manual", "tripped"]
    assert run.u[2:5, 0].tolist() == [5, 5, 0]
    assert [trip.t for trip in run.trips] == [4]
    assert list(run.mode[9:11]) == ["tripped", "auto"]


def test_a_ramp_and_a_sine_move_the_setpoint_until_the_next_one():
    run = play(
        "{at = 1, setpoint = [1], ramp = [0.25]}, {at = 9, setpoint = [0]},"
        "{at = 4, sine = {amplitude = [0.5], frequency = 2}}",
        11,
    )
    expected = [0, 1, 1.25, 1.5, *(1.75 + 0.5 * np.sin(2 * np.arange(5))), 0, 0]
    assert run.w[:, 0] == pytest.approx(expected)


def test_what_the_daemon_would_refuse_is_refused_and_reported_once():
    run = play('{at = 0, ramp = [1]}, {at = 15, learning = "freeze"}', pole=0.9)
    assert run.w.max() == 3
    assert [event.t for event in run.events if event.kind == "refused"][:2] == [4, 15]


@pytest.mark.filterwarnings("error")
def test_a_plant_that_overflows_trips_without_a_numpy_warning():
    plant = '[plant]\nkind = "fraction"\nA = [[[1]], [[-1e9]]]\nB = [[[0]], [[-1]]]\n'
    run = play("{at = 0, setpoint = [1]}", 100, plant=plant)
    assert run.mode[-1] == "tripped"
    assert np.isfinite(run.u).all()


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("{at = 1, setpoint = [1, 2]}", "setpoint: needs 1 number"),
        ("{at = 1, load = []}", "load: needs 1 number"),
        ("{at = 1, plant = {belt = 2}}", "plant.belt: unknown key"),
        ("{at = 1}", "does nothing"),
        ("{at = -1, setpoint = [1]}", r"\.at: "),
    ],
)
def test_a_bad_event_is_named_when_the_file_is_read(event, words):
    with pytest.raises(InputError, match=words):
        rig(event)


def test_an_endless_scenario_is_refused_at_once():
    with pytest.raises(InputError, match="shorten it"):
        play(duration=1e300)


class Thinker(Manual):
    def __init__(self, jobs):
        super().__init__()
        self.jobs, self.results = jobs, []

    def take_job(self):
        return self.jobs.pop(0) if self.jobs else None

    def deliver(self, result):
        self.results.append(result)


def test_a_job_or_its_exception_comes_back_in_the_next_period():
    thinker, file = Thinker([lambda: 42, lambda: 1 / 0]), rig()
    simulation = Simulation(Core(loop_settings(file), thinker, Mode.AUTO), build_plant(file))
    simulation.step()
    assert thinker.results == []
    simulation.step()
    assert thinker.results == [42]
    assert simulation.run(2).t.tolist() == [2, 3]
    assert isinstance(thinker.results[1], ZeroDivisionError)

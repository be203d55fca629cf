import signal

import psutil
import pytest

from tests.support.basics import wait_for
from tests.support.daemons import SAFE


def test_a_half_written_file_is_refused_and_control_goes_on(bench, capsys):
    bench.command(output=[1, 1])
    bench.path.write_text(bench.path.read_text().partition('"motor2')[0])
    assert bench.ctl("reload") == 1
    assert "rig.toml" in capsys.readouterr().err
    assert (bench.status()["mode"], bench.applied()) == ("manual", [1, 1])


def test_sighup_applies_new_limits_and_only_the_setpoint_that_was_edited(bench):
    bench.command(setpoint=[2, 0.5])
    bench.command(output=[1, 1])
    bench.data["sensors"][1]["setpoint"] = -0.25
    bench.data["actuators"][0] |= {"max": 12, "safe": 0.125}
    bench.save()
    bench.process.send_signal(signal.SIGHUP)
    status = bench.until(lambda status: status["actuators"][0]["max"] == 12)
    assert (status["w"], status["mode"], bench.applied()) == ([2, -0.25], "manual", [1, 1])
    bench.command(output=[10.5, None])
    assert bench.applied() == [10.5, 1]
    bench.command(stop=True)
    assert bench.applied() == [0.125, SAFE[1]]


def test_a_soft_limit_that_the_reading_is_past_raises_its_alarm(bench):
    bench.data["sensors"][0] |= {"soft_high": 1, "setpoint": 0}
    bench.command(setpoint=[0, 0])
    assert bench.reload()["ok"]
    bench.command(output=[5, 5])
    bench.until(lambda status: "limit speed" in [alarm["name"] for alarm in status["alarms"]])


@pytest.mark.slow
def test_a_hundred_reloads_leak_nothing(bench):
    def reload(number):
        bench.data["actuators"][0]["rate"] = 1000 + number  # each needs a new controller
        assert "has taken over" in bench.reload()["message"]

    daemon = psutil.Process(bench.process.pid)
    bench.command(output=[1, 1])
    reload(-1)
    memory, descriptors = daemon.memory_info().rss, daemon.num_fds()
    for number in range(100):
        reload(number)
    wait_for(lambda: daemon.num_fds() <= descriptors)
    assert daemon.memory_info().rss < memory + 5e6
    assert len(bench.children()) == 1 and bench.applied() == [1, 1]

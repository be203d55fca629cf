"""The emulator takes no place that belongs to something else."""

import os
import socket
import time

import pytest

from tests.support.wires import OFFSET, driving, emulated, in_event_loop, make_rig, rig_data
from titod.errors import InputError, TitodError
from titod.hil_sim.emulator import pty_port
from titod.hil_sim.emulator.emulator import Emulator


@pytest.mark.parametrize("occupant", ["file", "link", "dangling link"])
@in_event_loop
async def test_it_replaces_nothing_at_the_port(occupant, tmp_path):
    port, target = tmp_path / "rig.tty", tmp_path / "adapter"
    if occupant != "dangling link":
        target.write_text("kept")
    target.rename(port) if occupant == "file" else port.symlink_to(target)
    before = port.lstat()
    with pytest.raises(InputError, match="is not an emulator's"):
        Emulator(make_rig(tmp_path, rig_data("serial"))).start()
    assert port.lstat().st_ino == before.st_ino


@in_event_loop
async def test_it_creates_nothing_among_the_devices(tmp_path, monkeypatch):
    monkeypatch.setattr(pty_port, "_DEVICES", tmp_path / "dev")
    with pytest.raises(InputError, match="place of a real device"):
        Emulator(make_rig(tmp_path, rig_data("serial", port="dev/ttyUSB0"))).start()
    assert not (tmp_path / "dev").exists()


@in_event_loop
async def test_a_second_emulator_leaves_the_first_alone(tmp_path):
    rig = make_rig(tmp_path, rig_data("serial"))
    async with emulated(rig):
        with pytest.raises(TitodError, match="served already"):
            Emulator(rig).start()
        async with driving(rig):
            pass
    assert not (tmp_path / "rig.tty").is_symlink()


@in_event_loop
async def test_a_link_left_by_a_killed_emulator_is_replaced(tmp_path):
    """Even though its terminal's number has since gone to someone else."""
    link, (master, slave) = tmp_path / "rig.tty", os.openpty()
    link.symlink_to(os.ttyname(slave))
    os.utime(link, (time.time() - 60,) * 2, follow_symlinks=False)
    async with emulated(make_rig(tmp_path, rig_data("serial"))):
        assert str(link.readlink()) != os.ttyname(slave)
    os.close(master)
    os.close(slave)


@in_event_loop
async def test_a_rig_file_with_parity_can_be_emulated_more_than_once(tmp_path):
    rig = make_rig(tmp_path, rig_data("modbus-rtu", parity="even", stop_bits=2))
    async with emulated(rig):
        for _ in range(2):
            driver = rig.driver.build(rig)
            await driver.open()
            assert await driver.read() == pytest.approx(OFFSET)
            await driver.close()


@in_event_loop
async def test_a_busy_tcp_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        with pytest.raises(TitodError, match=f"127.0.0.1:{port}: address already in use"):
            Emulator(make_rig(tmp_path, rig_data("modbus-tcp", port=port))).start()

"""The TCLab driver, with both versions of the firmware."""

import pytest

from tests.support.wires import (
    OFFSET,
    in_event_loop,
    inject,
    joined,
    rig_data,
    settled_read,
    values,
)


def tclab(firmware, **driver):
    return rig_data("tclab", **driver) | {"emulator": {"firmware": firmware}}


@pytest.mark.parametrize("firmware", ["2.0.1", "1.01"])
@in_event_loop
async def test_the_baud_rate_is_found_and_empty_answers_are_asked_again(firmware, tmp_path):
    async with joined(tmp_path, tclab(firmware)) as (driver, emulator):
        inject(emulator, "empty-line", on="write", count=2)
        await driver.write(values(12.345, 50))
        inject(emulator, "empty-line", on="read", count=2)
        await settled_read(driver)
        assert not emulator.bench.faults.active
        assert await driver.read() == pytest.approx([33.35, 72], abs=0.011)


@in_event_loop
async def test_overheating_notices_are_not_taken_for_answers(tmp_path, caplog):
    async with joined(tmp_path, tclab("1.01", baud=9600)) as (driver, emulator):
        emulator.bench.plant.change({"offset": [30, 120]})
        for _ in range(3):
            assert await driver.read() == pytest.approx([30, 120])
            await driver.write(values(0, 0))
    assert caplog.text.count("is overheating") == 1


@in_event_loop
async def test_power_limits_scale_the_heaters(tmp_path):
    async with joined(tmp_path, tclab("2.0.1", power=[100, 200])) as (driver, _):
        await driver.write(values(10, 10))
        assert await settled_read(driver) == pytest.approx(values(5, 20) + OFFSET)


@in_event_loop
async def test_the_old_firmware_is_not_sent_power_limits(tmp_path, caplog):
    async with joined(tmp_path, tclab("1.01", baud=9600, power=[100, 200])):
        assert "cannot limit the power" in caplog.text

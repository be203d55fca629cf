import pytest

from tests.support.daemons import MANUAL, Bench, drives


@pytest.fixture(scope="package")
def running_bench(tmp_path_factory):
    # Deeper than the address of a Unix socket can be.
    folder = tmp_path_factory.mktemp("shared") / ("deep" * 30)
    folder.mkdir()
    with Bench(folder, drives(controller=MANUAL, period=0.02)) as bench:
        yield bench.emulate().start()


@pytest.fixture
def bench(running_bench):
    """One daemon that the tests share, in manual mode."""
    running_bench.save()
    running_bench.command(reset=True)
    running_bench.command(mode="manual")
    return running_bench

import pytest

from tests.support.daemons import MANUAL, Bench, drives


# Not for longer: a daemon that is left running takes processor time from all later tests.
@pytest.fixture(scope="module")
def running_bench(tmp_path_factory):
    # Deeper than the address of a Unix socket can be.
    folder = tmp_path_factory.mktemp("shared") / ("deep" * 30)
    folder.mkdir()
    with Bench(folder, drives(controller=MANUAL, period=0.02)) as bench:
        yield bench.emulate().start()


@pytest.fixture
def bench(running_bench):
    """One daemon that a file's tests share, in manual mode."""
    running_bench.save()
    running_bench.command(reset=True)
    running_bench.command(mode="manual")
    return running_bench

import os
import re
from collections import Counter

# Before numpy is imported: BLAS threads only fight the other test workers for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start hundreds of processes, and each would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

from titod.support.start_up import lasting_imports

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# What shows that a file has tests with processes, threads or wires, which must not be kept waiting.
REAL_TIME = re.compile(
    r"import (asyncio|subprocess|threading|time)\b|\bwait_for\("
    r"|tests\.support\.(daemon|dashboard|device_loops|pasted|wires)"
    r"|titod\.hil_sim\.(emulator|harness|hil)\b"
)


def pytest_addoption(parser):
    parser.addoption(
        "--files",
        choices=("real-time", "computing"),
        help="only the files with real-time tests, or only the others",
    )


def pytest_ignore_collect(collection_path, config):
    """By the file's text, so that a worker imports only the files that it may run."""
    if (wanted := config.getoption("files")) and collection_path.match("test_*.py"):
        is_real_time = REAL_TIME.search(collection_path.read_text("utf-8")) is not None
        if is_real_time != (wanted == "real-time"):
            return True
    return None


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with lasting_imports():
        return (yield)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """The files that may take longest go first, so that no worker is left alone with one."""
    limits, slow = Counter(), Counter()
    for item in items:
        slow[item.path] += item.get_closest_marker("slow") is not None
        if marker := item.get_closest_marker("timeout"):
            limits[item.path] = max(limits[item.path], *marker.args, 0)
    items.sort(key=lambda item: (-limits[item.path], -slow[item.path]))


@pytest.fixture(autouse=True, scope="session")
def private_state(tmp_path_factory):
    """No test touches the state of the user's own rigs."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))

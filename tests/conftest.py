import os

# Before numpy is imported: BLAS threads only fight the other test workers for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start hundreds of processes, and each would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def private_state(tmp_path_factory):
    """No test touches the state of the user's own rigs."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))

import os

# Before NumPy loads, as the command line does it: the last bits then match the daemons'.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from support.processes import Processes


@pytest.fixture
def processes(tmp_path_factory):
    group = Processes(tmp_path_factory.mktemp("logs"))
    yield group
    group.close()

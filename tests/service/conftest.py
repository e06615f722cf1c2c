import pytest

from tests.support.server import running_server
from tests.support.service import Rig


@pytest.fixture(scope="session")
def server():
    with running_server(job_chunk_sketches=16, job_window=3) as running:
        yield running


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)

import pytest

from atrm.ensemble.running.local import local_client


@pytest.fixture(scope="session")
def client():
    """Two workers, since these tests are about how runs are shared out and what the loss of a worker costs."""
    with local_client(2) as shared:
        yield shared

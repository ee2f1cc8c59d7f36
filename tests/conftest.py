import pytest


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, shared by the tests: starting them takes longer than most sweeps."""
    from atrm.ensemble.running.local import local_client

    with local_client(2) as shared:
        yield shared

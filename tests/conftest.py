import pytest


@pytest.fixture(scope="session")
def client():
    """A real worker process, shared by the tests. One is enough, and each would import every experiment anew."""
    from atrm.ensemble.running.local import local_client

    with local_client(1) as shared:
        yield shared

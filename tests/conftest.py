import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--power",
        choices=["quick", "high"],
        default="quick",
        help="high: larger samples and more cases; a full run of tests/verification rewrites docs/verification.md",
    )


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "high_power(unless): runs only with --power=high, but for cases whose parameters satisfy `unless`"
    )


def pytest_collection_modifyitems(config, items):
    def is_quick(item):
        marks = (mark.kwargs.get("unless") for mark in item.iter_markers("high_power"))
        return all(unless and unless(**item.callspec.params) for unless in marks)

    if config.getoption("--power") == "quick":
        items[:] = filter(is_quick, items)


@pytest.fixture(scope="session")
def client():
    """A real worker process, shared by the tests. One is enough, and each would import every experiment anew."""
    from atrm.ensemble.running.local import local_client

    with local_client(1) as shared:
        yield shared

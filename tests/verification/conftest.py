"""Seeds, sample sizes and the record of results.

The first line of a test's docstring is its row in docs/verification.md, and that of its module's is the
heading above.
"""

import itertools
import zlib
from pathlib import Path

import pytest

from tests.verification import table
from tests.verification.verdicts import Check

EFFORT = {"quick": 1, "high": 6}
HERE = Path(__file__).parent

_rows = []


@pytest.fixture(scope="session")
def effort(request):
    """The factor on every sample size."""
    return EFFORT[request.config.getoption("--power")]


@pytest.fixture
def seeds(request):
    """Consecutive seeds. The first follows from the test's name, so that nobody chooses it."""
    return itertools.count(zlib.crc32(request.node.name.encode()))


@pytest.fixture(autouse=True)
def check(request):
    check = Check()
    row = {
        "topic": _first_line(request.module),
        "title": _first_line(request.function),
        "order": request.session.items.index(request.node),
    }
    request.node.user_properties.append(("verification", row | vars(check)))
    return check


def _first_line(documented):
    return documented.__doc__.splitlines()[0].rstrip(".")


def pytest_runtest_logreport(report):
    row = dict(report.user_properties).get("verification")
    if row and (report.when == "call" or report.failed):
        _rows.append(row | {"passed": report.passed})


def pytest_sessionfinish(session, exitstatus):
    config = session.config
    option = config.option
    narrowed = option.keyword or option.markexpr or option.deselect or getattr(option, "lf", False)
    whole = [Path(path).resolve() for path in config.args] == [HERE.resolve()] and not narrowed
    finished = len(_rows) >= session.testscollected > 0
    if option.power == "high" and whole and finished and not hasattr(config, "workerinput"):
        table.write_page(_rows)

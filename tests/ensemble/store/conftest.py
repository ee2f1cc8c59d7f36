import pytest

from atrm.ensemble.store import format, results


@pytest.fixture
def as_if_large(monkeypatch):
    """A store of a few runs has several chunks, and is appended to."""
    monkeypatch.setattr(format, "_CHUNK_VALUES", 8)
    monkeypatch.setattr(results, "_SMALL", 0)

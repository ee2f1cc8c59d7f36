# Every target makes the virtual environment first if it is missing. PYTHON chooses the interpreter for that.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint verify bench paper

demo: .venv/installed
	$(BIN)/atrm sweep quickstart --workers 2 --store demo/quickstart.zarr

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

verify: .venv/installed-dev
	$(BIN)/python -m pytest tests/verification --power=high -n 2

bench: .venv/installed
	$(BIN)/python -m benchmarks

paper: .venv/installed
	$(BIN)/python results/paper.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch .venv/installed $@

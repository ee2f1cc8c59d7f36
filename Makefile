# Every target makes the virtual environment first if it is missing. PYTHON chooses the interpreter for that.
PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest/bin

.PHONY: demo test oldest lint verify bench paper gallery

demo: .venv/installed
	$(BIN)/atrm sweep quickstart --workers 2 --store demo/quickstart.zarr

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup

oldest: .venv-oldest/installed
	$(OLDEST)/python -m pytest --disable-warnings .ci/test_oldest.py tests/ensemble/cluster/test_profile.py \
		tests/ensemble/cluster/test_scheduler.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

verify: .venv/installed-dev
	$(BIN)/python -m pytest tests/verification --power=high -n 2
	$(BIN)/python -m pytest tests --ignore=tests/verification --power=high -m high_power -n 2
	$(BIN)/python -m pytest tests/formats/test_dsmts.py -n 2

bench: .venv/installed
	$(BIN)/python -m benchmarks

paper: .venv/installed
	$(BIN)/python results/paper.py

gallery: .venv/installed-dev
	cd $$(mktemp -d) && for script in $(CURDIR)/gallery/*.py; do \
		$(CURDIR)/$(BIN)/python $$script && cp $$(basename $$script .py).png $(CURDIR)/gallery || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch .venv/installed $@

# pip cannot choose the lowest versions that pyproject.toml allows; uv can.
.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(OLDEST)/python -m pip install --quiet pytest uv
	$(OLDEST)/uv pip install --quiet --python $(OLDEST)/python --resolution lowest-direct --editable ".[dashboard,hpc,sbml]"
	touch $@

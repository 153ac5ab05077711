PYTHON ?= python3
PYSTRA_PYTHON ?= python3.12
BIN = .venv/bin
QUICK_TESTS = surrel tests/release tests/inputs tests/reading \
	tests/models/test_decks.py tests/study/test_cli.py --ignore surrel/models/readers/vtk.py \
	--ignore surrel/models/readers/ansys.py --ignore surrel/models/readers/ls_dyna.py

.PHONY: demo test test-slow test-long test-least lint docs benchmarks pystra

demo: .venv/installed
	$(BIN)/surrel run examples/slab/study.toml

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-slow: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "slow and not long"

test-long: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m long

# The least version of each dependency that pyproject.toml allows.
test-least: .venv/installed
	$(PYTHON) -m venv .venv/least
	.venv/least/bin/pip install --quiet -e . pytest pytest-xdist $$($(BIN)/python -m tests.least_versions)
	.venv/least/bin/pytest -n 2 --dist worksteal $(QUICK_TESTS)
	.venv/least/bin/pip install --quiet $$($(BIN)/python -m tests.least_versions vtk)
	.venv/least/bin/pytest tests/models/readers/test_vtk.py surrel/models/readers/vtk.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

benchmarks: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks

# Pystra needs Python 3.12, and is under the GPL, so it stays in an environment of its own.
pystra:
	$(PYSTRA_PYTHON) -m venv .venv/pystra
	.venv/pystra/bin/pip install --quiet -e . "pystra[al]==2.0.*"
	.venv/pystra/bin/python -m benchmarks pystra

# The tests start many interpreters, which may be told to keep no bytecode of their own.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e .
	$(BIN)/python -m compileall -q surrel
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet -e ".[$*]"
	touch $@

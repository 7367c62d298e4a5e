PYTHON ?= python3
BIN := .venv/bin

.PHONY: install wheel demo debian-packages test quick lint bench

install: .venv/installed

wheel: | $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

demo: .venv/installed
	$(BIN)/spanwatch demo

debian-packages:
	$(PYTHON) tests/debian_packages.py

test: .venv/installed-test debian-packages
	$(BIN)/pytest -n 2

quick: .venv/installed-test
	$(BIN)/pytest -n 2 -m "not slow"

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python benchmarks/run.py $(ROWS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

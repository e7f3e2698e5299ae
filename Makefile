PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.lock

.PHONY: demo test test-windows lint lock

demo: .venv/installed
	$(BIN)/irsctl-sim demo

# Hundreds of tests start the program. Where Python may not write bytecode, each would compile it.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q controller drivers sim
	$(BIN)/pytest -q -n auto --dist worksteal

# Needs wine and micromamba on the PATH.
test-windows: .venv/installed
	tests/windows/run

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs uv on the PATH.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml -o requirements.lock

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/installed-dev: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e '.[dev,figures,mat,peers,pluto]'
	touch $@ .venv/installed

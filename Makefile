# Each target creates the environment in .venv if it is not there. PYTHON chooses the interpreter.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(wildcard plugins/*)

.PHONY: demo test lint docs benchmark

demo: $(VENV)/.library
	$(BIN)/republic-fw demo

test: $(VENV)/.development
	$(BIN)/python -m pytest -n 2 $(PYTEST_ARGS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.development
	$(BIN)/mkdocs build --strict

benchmark: $(VENV)/.development
	$(BIN)/python tests/benchmarks/run.py $(ONLY)

$(VENV)/.library: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.development: $(VENV)/.library $(PLUGINS:%=%/pyproject.toml)
	$(BIN)/python -m pip install --quiet -e '.[dev]' $(PLUGINS:%=-e ./%)
	touch $@

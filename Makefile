# Each target creates the environment in .venv if it is not there. PYTHON chooses the interpreter.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(wildcard plugins/*)
WORKERS := -n logical --maxprocesses 4 --dist worksteal

.PHONY: demo test oldest lint docs benchmark

demo: $(VENV)/.library
	$(BIN)/republic-fw demo

test: $(VENV)/.development
	$(BIN)/python -m pytest $(WORKERS) $(PYTEST_ARGS)

# In an environment of its own, with each "name>=version" of pyproject.toml held at that version.
oldest:
	$(PYTHON) -m venv $(VENV)/oldest
	grep -oE '"[a-z][^" ]*>=[0-9.]+"' pyproject.toml | sed -E 's/"//g; s/\[.*\]//; s/>=/==/' > $(VENV)/oldest/pins.txt
	$(VENV)/oldest/bin/python -m pip install --quiet -c $(VENV)/oldest/pins.txt -e '.[dev]' $(PLUGINS:%=-e ./%)
	$(VENV)/oldest/bin/python -m pytest $(WORKERS) $(PYTEST_ARGS)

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

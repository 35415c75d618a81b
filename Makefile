# Each target sets up its own Python environment. docs/development.md describes them.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test lint validate table1 figures continuum bench bench-large slurm-test package-test

run: $(VENV)/.installed
	$(BIN)/gnmc run configs/example.toml
	$(BIN)/gnmc exact configs/example.toml

test: lint
	$(BIN)/python -m pytest -n auto

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -m slow
	$(BIN)/python -m studies.coverage

table1 figures continuum: $(VENV)/.installed
	$(BIN)/python -m studies.$@

bench: $(VENV)/.installed
	$(BIN)/python -m benchmarks.speed

bench-large: $(VENV)/.installed $(VENV)-quspin/.installed
	$(BIN)/python -m benchmarks.large $(VENV)-quspin/bin/python

slurm-test: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" bash tests/try_slurm.sh

package-test:
	PYTHON=$(PYTHON) bash tests/try_package.sh

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# QuSpin pins its own libraries, so it lives apart.
$(VENV)-quspin/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet quspin
	touch $@

# Each target sets up its own Python environment. docs/development.md describes them.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
FORM ?= quick

# Few of the libraries' modules are ever imported, so Python compiles each at its first use, and keeps it.
INSTALL = $(BIN)/python -m pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint validate validate-dmrg validate-long table1 figures continuum phases crystal schwinger sun bench bench-large slurm-test package-test lowest-test

run: $(VENV)/.installed
	$(BIN)/gnmc run configs/example.toml
	$(BIN)/gnmc exact configs/example.toml

test: lint
	$(BIN)/python -m pytest -n auto

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Without SEED=n, these draw a new seed.
validate: $(VENV)/.installed-dev
	$(BIN)/python -m studies.validate $(if $(SEED),--seed $(SEED))

validate-dmrg: $(VENV)/.installed
	$(BIN)/python -m studies.dmrg_errors $(if $(SEED),--seed $(SEED))

validate-long: $(VENV)/.installed-dev
	$(BIN)/python -m studies.validate --long $(if $(SEED),--seed $(SEED))

table1 figures: $(VENV)/.installed
	$(BIN)/python -m studies.$@

continuum phases crystal schwinger sun: $(VENV)/.installed
	$(BIN)/python -m studies.$@ --form $(FORM)

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.costs
	$(BIN)/python -m benchmarks.ranks
	$(BIN)/python -m benchmarks.worldlines
	$(BIN)/python -m benchmarks.fields
	$(BIN)/python -m benchmarks.spectra

bench-large: $(VENV)/.installed $(VENV)-quspin/.installed $(VENV)-block2/.installed
	$(BIN)/python -m benchmarks.dmrg $(VENV)-block2/bin/python
	$(BIN)/python -m benchmarks.auto
	$(BIN)/python -m benchmarks.large $(VENV)-quspin/bin/python

slurm-test: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" bash tests/try_slurm.sh

package-test:
	PYTHON=$(PYTHON) bash tests/try_package.sh

lowest-test:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install --quiet --editable ".[dev]" $$($(PYTHON) tests/lowest_versions.py)
	$(VENV)-lowest/bin/python -m pytest -n auto

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(VENV)/.installed-dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) ".[dev]"
	touch $(VENV)/.installed $@

# Rivals pin their own libraries, so each lives apart.
$(VENV)-%/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $*
	touch $@

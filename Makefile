# Each target sets up its own Python environment. docs/development.md describes them.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SEED ?= 1
FORM ?= quick
RELEASE = 3d81529

# Few of the libraries' modules are ever imported, so Python compiles each at its first use, and keeps it.
INSTALL = $(BIN)/python -m pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint validate sweep long-sweep table1 figures continuum phases crystal schwinger sun bench bench-large slurm-test package-test lowest-test

run: $(VENV)/.installed
	$(BIN)/gnmc run configs/example.toml
	$(BIN)/gnmc exact configs/example.toml

test: lint
	$(BIN)/python -m pytest -n auto

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: $(VENV)/.installed-dev sweep long-sweep
	$(BIN)/python -m studies.both_methods --seed $(SEED)
	$(BIN)/python -m studies.coverage
	$(BIN)/python -m pytest -m slow -n auto -rP

sweep: $(VENV)/.installed
	$(BIN)/python -m studies.sweep --seed $(SEED)
	$(BIN)/python -m studies.sweep --seed $(SEED) --method worldlines

long-sweep: $(VENV)/.installed
	$(BIN)/python -m studies.long_sweep --seed $(SEED)
	$(BIN)/python -m studies.long_sweep --seed $(SEED) --method worldlines

table1 figures: $(VENV)/.installed
	$(BIN)/python -m studies.$@

continuum phases crystal schwinger sun: $(VENV)/.installed
	$(BIN)/python -m studies.$@ --form $(FORM)

bench: $(VENV)/.installed-dev $(VENV)-$(RELEASE)/gnmc
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.release $(abspath $(VENV)-$(RELEASE))
	$(BIN)/python -m benchmarks.ranks
	$(BIN)/python -m benchmarks.worldlines $(abspath $(VENV)-$(RELEASE))
	$(BIN)/python -m benchmarks.spectra

bench-large: $(VENV)/.installed $(VENV)-quspin/.installed $(VENV)-physics-tenpy/.installed
	$(BIN)/python -m benchmarks.dmrg $(VENV)-physics-tenpy/bin/python
	$(BIN)/python -m benchmarks.schwinger $(VENV)-physics-tenpy/bin/python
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

$(VENV)-$(RELEASE)/gnmc:
	mkdir -p $(@D)
	git archive $(RELEASE) gnmc | tar -x -C $(@D)

# Each target makes the environment and installs what it needs, Java included.
PYTHON ?= python3
VENV ?= .venv
PROCESSES ?= 2
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: help demo test lint audit bench java

help:
	@echo "make demo    fit the nycflights13 table privately, beside plain least squares"
	@echo "make test    the quick tests, in two processes; ARGS goes to pytest"
	@echo "make lint    ruff, the direction of imports, and mypy"
	@echo "make audit   an empirical lower bound on epsilon"
	@echo "make bench   the speed and accuracy benchmarks"

demo: $(VENV)/.with-demo java
	$(BIN)/python jobs/demo.py $(ARGS)

# One process has the Spark session, and takes other tests once those on Spark are done.
test: $(VENV)/.with-dev java
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n $(PROCESSES) --dist loadgroup $(ARGS)

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

audit: $(VENV)/.with-dev
	$(BIN)/python -m tests.audit $(ARGS)

bench: $(VENV)/.with-bench java
	$(BIN)/python -m benchmarks $(ARGS)

java:
	@$(BIN)/python scripts/ensure_java.py

# `java` needs PySpark installed, and two pips must not share an environment.
.NOTPARALLEL:

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("issp-spark needs Python 3.10 or later: make PYTHON=python3.12 ..." if sys.version_info < (3, 10) else 0)'
	$(PYTHON) -m venv $(VENV)

# Marks that the extra of that name in pyproject.toml is installed.
$(VENV)/.with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

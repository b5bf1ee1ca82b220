PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ARGS ?= system=lambda3 optimizer=adam

.PHONY: run test lint

run: $(VENV)/.installed
	$(BIN)/ensemble-ctl $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	touch $@ $(VENV)/.installed

# The scripts are packages, run as `python -m NAME`.
export PYTHONPATH := $(CURDIR)/scripts
include $(wildcard scripts/*/*.mk)

ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
VENV ?= .venv
BIN := $(VENV)/$(SCRIPTS)
ARGS ?= system=lambda3 optimizer=adam

.PHONY: run test lint

run: $(VENV)/.installed
	$(BIN)/ensemble-ctl $(ARGS)

# Compiled first, since many tests start a process, and Python may be told to keep no bytecode.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q ensemble_ctl
	$(BIN)/pytest -q -n auto

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The version is checked first, so that a Python that is too old leaves no environment behind.
$(VENV)/.created:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 10) and \
	'ensemble-ctl needs Python 3.10 or later. Name one: make PYTHON=python3.12')"
	$(PYTHON) -m venv $(if $(wildcard $(VENV)/pyvenv.cfg),--clear) $(VENV)
	touch $@

$(VENV)/.installed: pyproject.toml | $(VENV)/.created
	$(BIN)/python -m pip install -q -e . || { rm $(VENV)/.created; exit 1; }
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/.created
	$(BIN)/python -m pip install -q -e '.[dev]' || { rm $(VENV)/.created; exit 1; }
	touch $@ $(VENV)/.installed

# The scripts are packages, run as `python -m NAME`.
export PYTHONPATH := $(CURDIR)/scripts
include $(wildcard scripts/*/*.mk)

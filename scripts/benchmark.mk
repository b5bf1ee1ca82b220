BENCHMARK_VENV ?= .venv-benchmark
BENCHMARK_NEEDS := scripts/bench/requirements.txt
SECTIONS ?=

.PHONY: benchmark docs-benchmark

benchmark: $(BENCHMARK_VENV)/.installed
	$(BENCHMARK_VENV)/bin/python scripts/benchmark.py $(SECTIONS)

docs-benchmark: $(VENV)/.installed
	$(BIN)/python scripts/benchmark.py --publish

$(BENCHMARK_VENV)/.installed: pyproject.toml $(BENCHMARK_NEEDS)
	$(PYTHON) -m venv $(BENCHMARK_VENV)
	$(BENCHMARK_VENV)/bin/python -m pip install -q -e . -r $(BENCHMARK_NEEDS)
	touch $@

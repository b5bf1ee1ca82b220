BENCHMARK_VENV ?= .venv-benchmark
BENCHMARK_NEEDS := scripts/benchmark/requirements.txt
SECTIONS ?=

.PHONY: benchmark docs-benchmark fit-costs

fit-costs: $(VENV)/.installed
	$(BIN)/python -m benchmark.fit_costs

benchmark: $(BENCHMARK_VENV)/.installed
	$(BENCHMARK_VENV)/bin/python -m benchmark $(SECTIONS)

docs-benchmark: $(VENV)/.installed
	$(BIN)/python -m benchmark --publish

$(BENCHMARK_VENV)/.installed: pyproject.toml $(BENCHMARK_NEEDS)
	$(PYTHON) -m venv $(BENCHMARK_VENV)
	$(BENCHMARK_VENV)/bin/python -m pip install -q -e . -r $(BENCHMARK_NEEDS)
	touch $@

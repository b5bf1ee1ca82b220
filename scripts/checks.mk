.PHONY: records methods headline kills

records: $(VENV)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python scripts/records.py $(ONLY)

methods: $(VENV)/.installed
	$(BIN)/python scripts/methods.py

headline: $(VENV)/.installed
	$(BIN)/python scripts/headline.py

kills: $(VENV)/.installed-dev
	KILLS=100 $(BIN)/pytest -q tests/test_faults.py -k killed

.PHONY: try-wheel try-git
try-wheel try-git: try-%:
	scripts/try_install.sh $* $(PYTHON)

# Every dependency of the product, extras included, at the lowest version that it declares.
.PHONY: test-oldest
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed '/^dev = /,$$d' pyproject.toml | grep -v '^requires' | grep -oE '[a-z-]+>=[0-9.]+' \
		| sed 's/>=/==/' > .venv-oldest/lowest.txt
	.venv-oldest/bin/python -m pip install -q -c .venv-oldest/lowest.txt -e '.[dev]'
	.venv-oldest/bin/pytest -q -n auto $(TESTS)

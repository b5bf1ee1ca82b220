.PHONY: records methods kills

records: $(VENV)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python scripts/records.py $(ONLY)

methods: $(VENV)/.installed
	$(BIN)/python scripts/methods.py

kills: $(VENV)/.installed-dev
	KILLS=100 $(BIN)/pytest -q tests/test_faults.py -k killed

.PHONY: try-wheel try-git
try-wheel try-git: try-%:
	scripts/try_install.sh $* $(PYTHON)

.PHONY: records methods

records: $(VENV)/.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m records.make $(ONLY)

methods: $(VENV)/.installed
	$(BIN)/python -m records.methods

.PHONY: tasks
tasks: $(VENV)/.installed
	$(BIN)/python -m records.tasks $(ONLY)

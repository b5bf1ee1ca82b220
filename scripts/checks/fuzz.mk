FUZZ_SECONDS ?= 600
FUZZ_TARGETS := fuzz-expressions fuzz-systems fuzz-tables fuzz-shapes fuzz-maps

.PHONY: fuzz $(FUZZ_TARGETS)

fuzz: $(FUZZ_TARGETS)

$(FUZZ_TARGETS): fuzz-%: $(VENV)/.installed-dev
	PYTHONPATH=tests $(BIN)/python -m support.fuzzing $* $(FUZZ_SECONDS)

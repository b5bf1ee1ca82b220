# Each of these fetches what it needs from Debian and PyPI, and keeps it under build/platforms/.
.PHONY: test-arm test-windows test-slurm

test-arm test-windows: test-%:
	PYTHON=$(PYTHON) scripts/checks/platforms/$*.sh

test-slurm: $(VENV)/.installed-dev
	scripts/checks/platforms/slurm.sh $(abspath $(BIN))/python

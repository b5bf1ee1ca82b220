FIGURES := figure1 figure2 figure3 figure4 figure5 figure6 figure7 figure8 figure_M figure_alpha

.PHONY: figures $(FIGURES) claims docs-figures time-sweeps

figures: $(VENV)/.installed
	$(BIN)/python scripts/figures.py

$(FIGURES) claims: $(VENV)/.installed
	$(BIN)/python scripts/figures.py $@

docs-figures: figures
	$(BIN)/python scripts/figures_docs.py

time-sweeps: $(VENV)/.installed
	$(BIN)/python scripts/time_sweeps.py

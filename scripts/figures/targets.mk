FIGURES := figure1 figure2 figure3 figure4 figure5 figure6 figure7 figure8 figure_M figure_alpha

.PHONY: figures $(FIGURES) claims docs-figures time-sweeps

figures: $(VENV)/.installed
	$(BIN)/python -m figures.make

$(FIGURES) claims: $(VENV)/.installed
	$(BIN)/python -m figures.make $@

docs-figures: figures
	$(BIN)/python -m figures.docs

time-sweeps: $(VENV)/.installed
	$(BIN)/python -m benchmark.time_sweeps

.PHONY: pictures
pictures: $(VENV)/.installed
	$(BIN)/python -m figures.pictures $(ONLY)

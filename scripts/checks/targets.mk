.PHONY: kills
kills: $(VENV)/.installed-dev
	KILLS=100 $(BIN)/pytest -q tests/cli/test_faults.py -k killed

.PHONY: try-wheel try-git
try-wheel try-git: try-%:
	scripts/checks/try_install.sh $* $(PYTHON)

# Every dependency of the product, extras included, at the lowest version that it declares.
.PHONY: test-oldest
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed '/^dev = /,$$d' pyproject.toml | grep -v '^requires' | grep -oE '[a-z-]+>=[0-9.post]+' \
		| sed 's/>=/==/' > .venv-oldest/lowest.txt
	.venv-oldest/bin/python -m pip install -q -c .venv-oldest/lowest.txt -e '.[dev]'
	.venv-oldest/bin/pytest -q -n auto $(TESTS)

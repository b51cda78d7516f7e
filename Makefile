PYTHON ?= python3
BIN := .venv/bin
DEMO := build/demo
PLAN := $(DEMO)/game.toml examples/sales.csv --each store --each product --horizon 52
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check \
	--constraint requirements-dev.txt --editable

.PHONY: demo test lint docs bench regret setup

demo: .venv/runtime
	rm -rf $(DEMO)
	$(BIN)/firstmover draft examples/sales.csv $(DEMO)
	$(BIN)/firstmover next $(PLAN) --out $(DEMO)/prices.csv
	$(BIN)/firstmover report $(PLAN) --out $(DEMO)/prices.html

test: setup
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs the examples in the README and the manual, and rewrites the outputs and pictures they show.
docs: setup
	FIRSTMOVER_REFRESH_DOCS=1 $(BIN)/python -m pytest tests/docs

bench: setup
	$(BIN)/python -m benchmarks.speed

regret: setup
	for part in regret worlds real stores mixtures chains visitors; do $(BIN)/python -m benchmarks.$$part || exit; done

setup: .venv/development

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "firstmover needs Python 3.11 or later: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml requirements-dev.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/development: pyproject.toml requirements-dev.txt | $(BIN)/python
	$(INSTALL) ".[dask,serve,dev]"
	@touch $@ .venv/runtime

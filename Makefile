PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --constraint constraints.txt
INSTALLED := .venv/.installed-relay
READY := .venv/.installed

# The tests start many processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test lint bench validate

demo: $(INSTALLED)
	$(BIN)/relay demo

install: $(READY)

test: $(READY)
	$(BIN)/pytest -q -rs -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m bench

validate: $(READY)
	$(BIN)/python -m bench.validate

$(INSTALLED): pyproject.toml constraints.txt
	@echo "Installing Relay into .venv, once. This takes about a minute."
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

$(READY): $(INSTALLED)
	@echo "Installing the tools for tests and checks."
	$(PIP) --quiet --editable ".[dev]"
	touch $@

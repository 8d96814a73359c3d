PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

# The tests start many processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench validate

demo: $(READY)
	$(BIN)/relay demo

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

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

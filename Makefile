PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LINTERS := ruff==0.17.8 mypy==2.5.0 import-linter==2.18 types-tabulate types-tqdm

.PHONY: demo test lint benchmark

demo: $(VENV)/.plot
	$(BIN)/python doc/demo.py

test: $(VENV)/.test
	$(BIN)/python -m pytest -q

lint: $(VENV)/.test
	$(BIN)/python -m pip install -q $(LINTERS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.test
	$(BIN)/python -m benchmarks speed

# One stamp for each installed extra.
$(VENV)/.%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
VENV ?= .venv
BIN := $(VENV)/$(SCRIPTS)
LINTERS := ruff==0.17.8 mypy==2.5.0 import-linter==2.18 types-tabulate types-tqdm

.PHONY: demo test lint doc coverage oldest benchmark

demo: $(VENV)/.plot
	$(BIN)/python doc/demo.py

# Many tests start a process, which would compile the package again if Python writes no bytecode.
test: $(VENV)/.test
	$(BIN)/python -m compileall -q sklearn_threshold
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.test
	$(BIN)/python -m pip install -q $(LINTERS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

doc: $(VENV)/.doc
	$(BIN)/sphinx-build -q -W --keep-going -b html doc doc/_build/html
	$(BIN)/sphinx-build -q -W -b doctest doc doc/_build/doctest

# Not as a plugin: pytest imports the package for its warning filters before plugins start.
coverage: $(VENV)/.test
	$(BIN)/coverage run -m pytest -q
	NUMBA_DISABLE_JIT=1 $(BIN)/coverage run --append -m pytest -q -W ignore::RuntimeWarning \
		tests/core/test_sample.py tests/test_kernels.py tests/core/test_many_columns.py
	$(BIN)/coverage report

oldest: $(VENV)/.test
	$(BIN)/python -m pip install -q uv
	$(BIN)/uv venv -q --clear --python $(PYTHON) $(VENV)-oldest
	$(BIN)/uv pip install -q --python $(VENV)-oldest --resolution lowest-direct -e ".[test]"
	$(VENV)-oldest/$(SCRIPTS)/python -m pytest -q -n 2

benchmark: $(VENV)/.test
	$(BIN)/python -m benchmarks targets

# One stamp for each installed extra.
$(VENV)/.%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: example docs test test-all studies lint benchmark

example: $(VENV)/.installed
	$(BIN)/rastersar example --out out/example --overwrite
	$(BIN)/rastersar example plume --out out/plume-example --overwrite

docs: $(VENV)/.installed-docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "The manual is built: open build/site/index.html."

test: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

test-all: $(VENV)/.installed-docs
	RASTERSAR_SLOW_TESTS=1 $(MAKE) test

studies: $(VENV)/.installed-docs
	RASTERSAR_STUDIES=1 $(MAKE) test

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/.installed-test
	$(BIN)/python -m benchmarks.speed $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

PYTHON ?= python3
BIN := .venv/bin
RUNTIME := .venv/.installed-runtime
READY := .venv/.installed

.PHONY: install demo test check

install: $(READY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(RUNTIME): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q plume inversion
	touch $@

$(READY): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q plume inversion
	touch $(RUNTIME) $@

demo: $(RUNTIME)
	rm -rf demo
	$(BIN)/plume example demo
	$(BIN)/plume invert demo --out demo/results

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile

check: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

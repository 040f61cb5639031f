PYTHON ?= python3
BIN := .venv/bin
RUNTIME := .venv/.installed-runtime
READY := .venv/.installed
DOCS := build/docs-venv

.PHONY: install demo test check docs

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

$(DOCS)/.installed: docs/requirements.txt
	$(PYTHON) -m venv $(DOCS)
	$(DOCS)/bin/python -m pip install --quiet --no-compile --requirement $<
	touch $@

docs: $(DOCS)/.installed
	$(DOCS)/bin/mkdocs build --strict

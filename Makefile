PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: install demo test check

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q plume inversion
	touch $@

demo: $(READY)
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

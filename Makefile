PYTHON ?= python3
BIN := .venv/bin
FOLDERS := sdk protocols drivers calibration firmware_bridge emulators app
EXAMPLES := examples/main_job.py examples/spot_check/spot_check.py examples/linepulse/linepulse

.PHONY: demo test lint

demo: .venv/.base
	$(BIN)/glucopulse demo

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev build/tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy $(EXAMPLES)
	PYTHONPATH=build/tree $(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.base

# Static tools cannot see through the editable install, so they get the installed layout as links.
build/tree:
	mkdir -p $@/glucopulse
	for folder in $(FOLDERS); do ln -s ../../../$$folder $@/glucopulse/$$folder; done

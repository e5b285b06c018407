PYTHON ?= python3
BIN := .venv/bin
FOLDERS := sdk protocols drivers calibration firmware_bridge emulators app
EXAMPLES := examples/main_job.py examples/spot_check/spot_check.py examples/linepulse/linepulse

.PHONY: demo test lint

demo: .venv/.base glucopulse
	$(BIN)/glucopulse demo

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev glucopulse
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy $(EXAMPLES)
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.base

# Editors and static tools cannot see through the editable install, so they get its layout as links.
glucopulse:
	mkdir $@
	for folder in $(FOLDERS); do ln -s ../$$folder $@/$$folder; done

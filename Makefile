ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
EXAMPLES := examples/main_job.py examples/spot_check/spot_check.py examples/linepulse/linepulse \
	examples/blepulse/blepulse

.PHONY: demo test test-system lint docs

demo: .venv/.base glucopulse
	$(BIN)/glucopulse demo

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-system: .venv/.dev
	bash tests/system/avr/prepare.sh
	bash tests/system/bluez/prepare.sh
	$(BIN)/pytest tests/system --timeout 600

lint: .venv/.dev glucopulse
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy $(EXAMPLES)
	$(BIN)/lint-imports

docs: .venv/.docs glucopulse
	$(BIN)/zensical build --clean --strict

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.docs: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[docs]'
	touch $@ .venv/.base

.venv/.dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.base .venv/.docs

glucopulse:
	$(PYTHON) .ci/link_tree.py

# `make demo` and `make test` need only Python 3.12+ and make. They keep what they install in .venv.
VENV ?= .venv
BIN = $(VENV)/bin
NEW_ENOUGH = -c 'import sys; sys.exit(sys.version_info < (3, 12))'
PYTHON ?= $(shell for p in python3 python3.12 python3.13 python3.14 python; do $$p $(NEW_ENOUGH) 2>/dev/null && echo $$p && break; done)
INSTALL = $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
# pip compiles on one core. A few packages ship templates that are no Python, so errors are ignored.
COMPILE = $(BIN)/python -W ignore -m compileall -qq -j 0

PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-all test-long lint wheel-check benchmarks site notebooks

demo: $(VENV)/.installed
	$(BIN)/bayesfh demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m "slow and not long"

test-long: $(VENV)/.installed-dev
	$(PYTEST) -m long

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel-check: $(VENV)/.installed-dev
	PYTHON=$(abspath $(BIN))/python sh tools/check_wheel.sh

benchmarks: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(if $(PEER),--peer-python $(PEER))

SITE ?= site
site: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . $(SITE)
	@echo "Open $(SITE)/index.html"

notebooks: $(VENV)/.installed-dev
	$(BIN)/python tools/run_notebooks.py
	$(BIN)/python tools/draw_readme_figure.py

$(VENV)/pyvenv.cfg:
	@$(or $(PYTHON),false) $(NEW_ENOUGH) 2>/dev/null || { \
	  echo "bayesfh needs Python 3.12 or later, and none was found. Install it, or name it: make demo PYTHON=/path/to/python" >&2; \
	  exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) .
	@$(COMPILE) $(VENV)/lib bayesfh || true
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(INSTALL) '.[dev]'
	@$(COMPILE) $(VENV)/lib bayesfh || true
	touch $@ $(VENV)/.installed

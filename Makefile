# Every target does its own set-up, into .venv.
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal
COMPILED := geasi_dolfinx/__pycache__/compiled
CANDIDATES := python3 python3.13 python3.12 python3.14 $${PYENV_ROOT:-$$HOME/.pyenv}/versions/3.*/bin/python

.PHONY: install demo test test-long test-study lint docs bench accuracy

install: $(COMPILED)

$(COMPILED): .venv/installed $(shell find geasi_dolfinx -name '*.py')
	@echo "Compiling, so that the first run need not."
	$(BIN)/python -m compileall -q geasi_dolfinx
	$(BIN)/python -m geasi_dolfinx.cli.warm_up
	@touch $@

$(BIN)/python:
	@for python in $(PYTHON) $(CANDIDATES); do \
	  if $$python -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then \
	    echo "Creating .venv with $$python"; exec $$python -m venv .venv; \
	  fi; \
	done; \
	echo "Python 3.12 or later is needed. Install it, or run make PYTHON=/path/to/python." >&2; exit 1

.venv/installed: pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[standalone]'
	@touch $@

# The FEniCS neighbours go in without their dependencies, one of which does not build.
.venv/installed-dev: .venv/installed
	$(PIP) --editable '.[standalone,dev,adios2,dicom,gmsh,wfdb]'
	$(PIP) --no-deps 'fenicsx-beat==0.7.*' 'fenicsx-ldrb==0.2.*' io4dolfinx fenicsx-compat
	@touch $@

demo: install
	$(BIN)/geasi demo

# Each worker has one core.
test: .venv/installed-dev install
	GEASI_NUM_THREADS=1 OMP_NUM_THREADS=1 $(PYTEST) -m 'not long and not study'

test-long: .venv/installed-dev install
	$(PYTEST) -m long

test-study: .venv/installed-dev install
	$(PYTEST) -m study

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

# The peers are optional: pip install fim-python==1.2.2 ttcrpy torchcor
bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

accuracy: .venv/installed-dev
	$(BIN)/python -m benchmarks.maps
	$(BIN)/python -m benchmarks.beats
	$(BIN)/python -m benchmarks.clinic
	@if [ -d ../shared/data ]; then for name in paced ecgs patients conduction humans mistakes plans; do $(BIN)/python -m benchmarks.$$name || exit 1; done; fi
	$(BIN)/python -m pytest benchmarks

# Each target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest

.PHONY: demo test test-oldest lint bench clean

demo: $(VENV)/.installed
	$(BIN)/sparsels demo

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup $(PYTEST_ARGS)

# The core tests, with each dependency at the lowest version that pyproject.toml allows.
test-oldest: $(OLDEST)/.installed
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels $(OLDEST)/bin/python -m pytest $(or $(PYTEST_ARGS),tests/core)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(BENCH_ARGS)

clean:
	rm -rf $(VENV) $(OLDEST) build dist *.egg-info

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@if printf '#include <suitesparse/cholmod.h>\n' | $(CC) -E - >/dev/null 2>&1; then \
		$(BIN)/python -m pip install --quiet --editable '.[cholmod]' \
			|| echo "scikit-sparse did not build; going on without CHOLMOD."; \
	else echo "No SuiteSparse headers; going on without CHOLMOD."; fi
	touch $@

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -c 'import tomllib; \
		floors = tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]; \
		print(*(floor.replace(">=", "==") for floor in floors), sep="\n")' > $(OLDEST)/floors.txt
	$(OLDEST)/bin/python -m pip install --quiet --requirement $(OLDEST)/floors.txt --editable '.[test]'
	touch $@

$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

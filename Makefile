# make run and make test set up their own environment in .venv.
PYTHON ?= python3
BIN := .venv/bin
# Modules are compiled as they are first used, and many tests start a process of their own.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint wheel-check

run: .venv/run.stamp
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then bash scripts/system-packages.sh; fi
	$(BIN)/octlayers view

test: .venv/test.stamp
	bash scripts/system-packages.sh --test
	$(if $(filter Linux,$(shell uname)),xvfb-run -a -s "-screen 0 1366x768x24") $(BIN)/python -m pytest -n 2 --dist loadgroup --no-loadscope-reorder $(ARGS)

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check:
	bash scripts/check-wheel.sh $(PYTHON)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "This needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml napari.yaml sample_data/phantom.npz | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[qt]"
	touch $@

.venv/test.stamp: pyproject.toml napari.yaml sample_data/phantom.npz | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[qt,test,lint]"
	touch $@ .venv/run.stamp

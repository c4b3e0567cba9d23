PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint wheel-check platforms docs reference bench system-packages

demo: .venv/runtime.installed
	@$(BIN)/bahw demo $(ARGS)

test: .venv/dev.installed system-packages
	$(BIN)/pytest --numprocesses=2 --dist=worksteal $(ARGS)

lint: .venv/dev.installed
	$(BIN)/ruff check --no-cache .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/dev.installed
	.ci/check-wheel

platforms: .venv/dev.installed
	.ci/check-platforms

docs: .venv/dev.installed
	$(BIN)/mkdocs build

reference: .venv/dev.installed
	$(BIN)/python -m tools.reference

bench: .venv/dev.installed system-packages
	$(BIN)/python benchmarks/speed.py $(ARGS)
	$(BIN)/python benchmarks/iio_round_trips.py

system-packages:
	@.ci/system-packages

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "bahw needs Python 3.11 or later; try make PYTHON=python3.11" >&2; exit 2; }
	@$(PYTHON) -m venv .venv || { rm -rf .venv; exit 2; }

.venv/runtime.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing bahw into .venv; this takes about a minute, once." >&2
	@$(INSTALL) -e .
	@touch $@

.venv/dev.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing bahw and its test tools into .venv." >&2
	@$(INSTALL) -e '.[dev]'
	@touch $@ .venv/runtime.installed

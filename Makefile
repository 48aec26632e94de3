PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test lint wheel-check oldest-check docs benchmarks corpus

demo: .venv/installed
	$(BIN)/python -m fem_source demo

test: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: .venv/installed-dev
	$(BIN)/python .ci/check_wheels.py
	$(BIN)/python .ci/check_install.py

oldest-check:
	$(PYTHON) .ci/check_oldest.py

docs: .venv/installed-docs
	$(BIN)/python -m mkdocs build

benchmarks: .venv/installed-bench
	$(BIN)/python -m benchmarks

corpus: .venv/installed
	$(BIN)/python -m benchmarks.corpus

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.PRECIOUS: .venv/installed-%
.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@

PYTHON ?= python3
BIN := .venv/bin

.PHONY: lab test lint reproduce

lab: .venv/installed
	$(BIN)/jupyter lab notebooks

test: .venv/installed
	QLIB_QUIET=1 $(BIN)/pytest --nbval --nbval-current-env -n 2 --dist loadscope

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reproduce: .venv/installed
	$(BIN)/qlib reproduce

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,dask]'
	touch $@

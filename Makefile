PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs package oldest bench pictures

demo: .venv/installed
	$(BIN)/python examples/disability.py

test: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

package: .venv/installed-dev
	$(BIN)/python .ci/package.py wheel git

oldest:
	$(PYTHON) .ci/package.py oldest

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.speed

pictures: .venv/installed-dev
	for name in gallery paper_figures; do $(BIN)/python examples/$$name.py docs/pictures; done
	$(BIN)/python .ci/pictures.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

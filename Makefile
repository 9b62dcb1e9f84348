# Every target sets up .venv first, with just the extras that it needs, at the tested versions from constraints.txt.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: leaderboard test test-slow test-clients lint docs hooks benchmark install

leaderboard: .venv/.has-learn
	$(BIN)/python examples/leaderboard.py

test: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(PYTEST_FLAGS)

test-slow: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 -m slow $(PYTEST_FLAGS)

test-clients: install .venv/.has-clients
	$(BIN)/pytest tests/clients

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.has-learn .venv/.has-docs
	$(BIN)/python docs/site/build.py

hooks: install
	$(BIN)/pre-commit install

benchmark: install
	$(BIN)/python benchmarks/speed.py

install: .venv/.has-learn .venv/.has-dev

.venv/.has-%: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "NRMAB needs Python 3.11 or later: try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable ".[$*]"
	touch $@

PYTHON ?= python3
BIN := .venv/bin
LOWEST := .cache/lowest

.PHONY: demo test test-quick test-lowest reference golden lint kafka bench

demo: .venv/installed
	$(BIN)/stream-igmm demo

# Three processes keep two cores busy, since many tests wait for servers.
test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 3 --dist loadfile

test-quick: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile \
		-m 'not (kafka or postgres or browser or tools or statistical)'

# All the tests, or those in TESTS, with every dependency at its lower bound.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --python $(LOWEST) --resolution lowest-direct --editable '.[all]'
	$(LOWEST)/bin/uv pip install --python $(LOWEST) --quiet --editable '.[test]'
	$(LOWEST)/bin/pytest $(TESTS)

reference: .venv/installed-dev
	$(BIN)/python -m tests.release.surface
	$(BIN)/python -m tests.release.reference

golden: .venv/installed-dev
	$(BIN)/python -m tests.release.make_golden

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.model_speed
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.ingest
	$(BIN)/python -m benchmarks.disk
	$(BIN)/python -m benchmarks.kafka_speed

kafka:
	@exec $(PYTHON) -m harness.broker

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

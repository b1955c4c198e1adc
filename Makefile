# Each target does its own set-up in .venv, and needs only Python 3.11 or later.
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
# What the build compiles or generates: a change to any of it calls for a new install.
BUILT_FROM := pyproject.toml setup.py $(wildcard dictionaries/*.toml fixengine/*/*.pyx \
	fixengine/codec/compiled/* fixengine/models/generate.py fixengine/models/plan.py \
	fixengine/models/naming.py)

.PHONY: demo test lint bench clean

demo: .venv/base
	@$(BIN)/fixengine demo

test: .venv/dev
	$(BIN)/pytest -q -n 4 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev
	$(BIN)/python -m benchmarks.compare
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.isolation
	$(BIN)/python -m benchmarks.hub_scale
	$(BIN)/python -m benchmarks.codec

clean:
	rm -rf .venv build dist

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "fixengine needs Python 3.11 or later" >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/base: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@$(BIN)/python -m compileall -q fixengine
	@touch $@

.venv/dev: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@$(BIN)/python -m compileall -q fixengine
	@touch $@ .venv/base

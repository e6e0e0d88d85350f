PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: install run test test-faults test-examples test-slurm test-gridengine test-browser test-install lint bench pins

install: $(INSTALLED)

$(INSTALLED): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

# The paper's numerical section, or another config: make run CONFIG=config/quick.yaml
run: $(INSTALLED)
	$(BIN)/stefan-sweep run $(CONFIG)

test: $(INSTALLED)
	$(BIN)/pytest -q $(PARALLEL)

test-faults: $(INSTALLED)
	$(BIN)/pytest -q $(PARALLEL) -m faults

test-examples: $(INSTALLED)
	$(BIN)/pytest -q -m examples

# Needs SLURM's daemons and root. Each process has a cluster of its own, and mostly waits for it.
test-slurm: $(INSTALLED)
	$(BIN)/pytest -q --numprocesses 4 --dist worksteal -m slurm

# These need, in turn: Debian's packages and root; Chromium; a package index.
test-gridengine test-browser test-install: test-%: $(INSTALLED)
	$(BIN)/pytest -q -m $*

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakemake --lint

# All benchmarks, or some: make bench ONLY="kernel scaling"
# "earlier" times another commit in turns with this checkout: make bench ONLY=earlier AGAINST=HEAD~1
bench: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --requirement benchmarks/requirements.txt
	AGAINST=$(AGAINST) $(BIN)/python -m benchmarks $(ONLY)

# Needs uv.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-annotate --no-header pyproject.toml --output-file requirements.txt

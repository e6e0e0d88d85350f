PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
RUNNABLE := .venv/runnable
# Tests often wait for a process, so there are more of them at once than a small machine has cores.
PARALLEL := --numprocesses 3 --dist loadfile --no-loadscope-reorder

.PHONY: install run test test-slow test-examples test-slurm test-gridengine test-browser test-install lint docs pictures bench pins

install: $(INSTALLED)

SUITES := test test-slow test-examples test-slurm test-gridengine test-browser
# The tests' matrices are small, and BLAS's idle threads would spin on the other tests' cores.
$(SUITES): export OPENBLAS_NUM_THREADS = 1
# Container images often forbid Python's cache. Each of the tests' processes would compile anew.
$(SUITES): export PYTHONDONTWRITEBYTECODE =

# uv installs ten times as fast as pip. It is told pip's index, and where it fails, pip takes over.
define pip_install
	UV_DEFAULT_INDEX="$${UV_DEFAULT_INDEX:-$${PIP_INDEX_URL:-$$($(PYTHON) -m pip config get global.index-url 2>/dev/null)}}" \
	$(BIN)/uv pip install --quiet --system-certs --link-mode copy --python $(BIN)/python $(1) \
	|| { $(PYTHON) -m venv .venv && $(BIN)/python -m pip install --quiet $(1); }
endef

# All that a run needs, without the tools for testing.
$(RUNNABLE): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv --without-pip .venv
	$(PYTHON) -m pip --python $(BIN)/python install --quiet --only-binary uv --constraint requirements.txt uv || true
	$(call pip_install,--constraint requirements.txt pip --editable '.[dashboard]')
	touch $@

$(INSTALLED): $(RUNNABLE)
	$(call pip_install,--no-deps --requirement requirements.txt)
	$(BIN)/python -m compileall -qq -j 0 .venv/lib || true
	touch $@

# The paper's numerical section, or another config: make run CONFIG=config/quick.yaml
run: $(RUNNABLE)
	$(BIN)/stefan-sweep run $(CONFIG)

test: $(INSTALLED)
	$(BIN)/pytest -q $(PARALLEL)

test-slow: $(INSTALLED)
	$(BIN)/pytest -q $(PARALLEL) -m "slow or faults"

test-examples: $(INSTALLED)
	$(BIN)/pytest -q --numprocesses 2 --dist loadgroup -m examples

# Needs SLURM's daemons and root. Each process has a cluster of its own, and mostly waits for it.
test-slurm: $(INSTALLED)
	$(BIN)/pytest -q --numprocesses 4 --dist load --maxschedchunk 1 -m slurm tests/slurm

# Needs Debian's packages and root.
test-gridengine: $(INSTALLED)
	$(BIN)/pytest -q -m gridengine tests/gridengine

# These need Chromium, and a package index.
test-browser test-install: test-%: $(INSTALLED)
	$(BIN)/pytest -q -m $*

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakemake --lint

# The manual as a site. It first rewrites what the pages take from the code. A warning is a failure.
docs: $(INSTALLED)
	$(BIN)/python -m manual
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir manual --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

pictures: $(INSTALLED)
	$(BIN)/python -m manual.pictures

# All benchmarks, or some: make bench ONLY="kernel scaling"
# "earlier", "small", "paper" and "first_run" also time another commit: make bench ONLY=earlier AGAINST=HEAD~1
bench: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --requirement benchmarks/requirements.txt
	AGAINST=$(AGAINST) $(BIN)/python -m benchmarks $(ONLY)

pins: $(RUNNABLE)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-annotate --no-header pyproject.toml --output-file requirements.txt

# Each target makes what it needs in .venv. The only prerequisites are Python 3.11+ and make.
# ARGS goes to the command: make test ARGS="tests/core -x"

VENV ?= .venv
# More test processes than cores, because each spends much of its time waiting for servers.
JOBS ?= 3
BIN := $(VENV)/bin
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: help demo up test test-slow lint lint-console format benchmarks config screenshot constraints clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-12s %s\n", $$1, $$2 }' Makefile

demo: $(VENV)/.embedded ## Repair a sample clustering on the embedded servers
	@$(BIN)/clustermend demo $(ARGS)

up: $(VENV)/.embedded ## Run the embedded servers, a worker and the console until Ctrl-C
	@$(BIN)/clustermend up $(ARGS)

# The tests start hundreds of processes. Spare BLAS threads would spin in each, on the others' cores,
# and without cached bytecode each would compile the source again. Files go in their own order:
# xdist would put those with few tests last, and those are the slow ones.
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist loadfile --no-loadscope-reorder
# Tests that ARGS names, by a path or by -k, run even if they are marked as slow.
NAMED_TESTS = $(findstring tests/,$(ARGS))$(filter -k%,$(ARGS))

test: $(VENV)/.dev ## Run all tests but the slow ones, or the tests that ARGS names
	$(PYTEST) $(if $(NAMED_TESTS),,-m "not slow") $(ARGS)

test-slow: $(VENV)/.dev ## Run the slow tests: more brokers, failovers, installing and research
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.dev ## Check style, formatting, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

lint-console: node_modules/.package-lock.json ## The same for the console; this one needs Node.js
	npm run --silent lint

format: $(VENV)/.dev ## Format the code
	$(BIN)/ruff check --select I --fix
	$(BIN)/ruff format

benchmarks: $(VENV)/.dev ## Run the benchmarks; ARGS=--quick for small sizes
	$(BIN)/python -m benchmarks $(ARGS)

config: $(VENV)/.dev ## Write the files that are made from the settings and event types
	$(BIN)/python -m config.generate

screenshot: $(VENV)/.dev ## Take the README's picture again; needs Chromium
	$(BIN)/python -m config.screenshot

constraints: ## Pin the newest versions that fit pyproject.toml
	@scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && $(PYTHON) -m venv "$$scratch" && \
	"$$scratch/bin/pip" install --quiet --disable-pip-version-check -e ".[dev]" && \
	{ echo "# The versions that the tests pass with. 'make constraints' renews them." && \
	  "$$scratch/bin/pip" freeze --exclude-editable; } > "$$scratch/pins" && \
	mv "$$scratch/pins" constraints.txt

clean: ## Remove the virtual environment and caches, but not the data of `up`
	rm -rf $(VENV) node_modules build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

node_modules/.package-lock.json: package-lock.json
	npm ci --silent --no-audit --no-fund

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed: make PYTHON=/its/path" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

# A stamp for each extra, so that the demo does not wait for the test tools.
$(VENV)/.embedded $(VENV)/.dev: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing clustermend[$*] into $(VENV) ..."
	@$(INSTALL) -e ".[$*]"
	@touch $@

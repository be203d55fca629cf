PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint $(CONSTRAINTS)
# Most of what the development tools bring is never imported, so it is not compiled beforehand.
PIP_FOR_TOOLS := $(PIP) --no-compile
# Many tests wait on processes and wires, so more workers than cores pay; but each imports them all.
WORKERS ?= 4
# Most slow tests run several real-time processes each.
SLOW_WORKERS ?= 3
# tests/conftest.py puts the files in their order.
PYTEST := $(BIN)/python -m pytest --dist loadfile --no-loadscope-reorder
# The scenarios and the tests start hundreds of processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-real-time test-computing test-lowest
.PHONY: lint docs hil bench wheel-check reference clean

demo: $(VENV)/.run
	$(BIN)/titod demo $(ARGS)

test: $(VENV)/.dev
	$(PYTEST) -n $(WORKERS) -m 'not slow' $(ARGS)

test-slow: $(VENV)/.dev
	$(PYTEST) -n $(SLOW_WORKERS) -m slow $(ARGS)

# These two have all the tests between them, split so that they can run side by side.
test-real-time: $(VENV)/.dev
	$(PYTEST) -n $(WORKERS) --files real-time $(ARGS)

# At a low priority a test may take several times as long.
test-computing: $(VENV)/.dev
	$(PYTEST) -n 2 --files computing --timeout 900 $(ARGS)

# The quick tests, with the lowest version of each dependency that pyproject.toml allows.
test-lowest:
	mkdir -p build
	$(PYTHON) .ci/lowest-versions > build/lowest.new
	cmp -s build/lowest.new build/lowest.txt || cp build/lowest.new build/lowest.txt
	$(MAKE) test VENV=build/lowest-venv CONSTRAINTS=build/lowest.txt

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build
	@echo "To read and search it: $(BIN)/mkdocs serve"

hil: $(VENV)/.run
	$(BIN)/titod hil --all --jobs 3 $(ARGS)

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.timing $(ARGS)

wheel-check:
	.ci/check-install $(PYTHON)

reference: $(VENV)/.run
	$(BIN)/titod schema --out docs/rig-file.schema.json
	$(BIN)/titod schema --markdown --out docs/rig-file-reference.md

clean:
	rm -rf $(VENV) build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "titod needs Python 3.11 or later; try: make PYTHON=python3.11 $(MAKECMDGOALS)"; exit 1; }
	@$(PYTHON) -m venv $(VENV) || \
		{ rm -rf $(VENV); echo "On Debian or Ubuntu, install python3-venv first."; exit 1; }

$(VENV)/.run: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP_FOR_TOOLS) --editable '.[dev]'
	@touch $@ $(VENV)/.run

$(VENV)/.docs: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP_FOR_TOOLS) --editable '.[docs]'
	@touch $@

# Both in one step, which builds the package only once.
$(VENV)/.all: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP_FOR_TOOLS) --editable '.[dev,docs]'
	@touch $@ $(VENV)/.dev $(VENV)/.docs $(VENV)/.run

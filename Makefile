PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
GENERATOR := build/generator

.PHONY: bench demo docs docs-serve test test-integration lint proto

demo: $(VENV)/.runtime
	$(BIN)/starris demo

# Three workers fill two cores, since many tests wait for a timer. BLAS threads would fight them.
# Without bytecode, each of the many child processes would compile the sources again.
test: export OMP_NUM_THREADS = 1
test: export OPENBLAS_NUM_THREADS = 1
test: export PYTHONDONTWRITEBYTECODE =
test: $(VENV)/.dev
	$(BIN)/python -c "import starris_service; starris_service.warm_up()"
	$(BIN)/pytest -q -n 3 --dist worksteal

# Needs Prometheus, Node.js and Debian's GNU Radio; .ci/run shows how to install them.
test-integration: $(VENV)/.integration
	npm install --prefix examples/node --silent --no-audit --no-fund --no-package-lock
	$(BIN)/python -c "import starris_service; starris_service.warm_up()"
	$(BIN)/pytest -q tests/integration

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/speed.py --plot build/bench.png

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict
	@echo "The manual is build/site/index.html. To search it too, run 'make docs-serve'."

# Browsers run the search only on pages that come from a server.
docs-serve: $(VENV)/.docs
	$(BIN)/mkdocs serve

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --python-version 3.10 --package starris
	$(BIN)/lint-imports --no-cache
	$(BIN)/buf lint proto
	for released in tests/released/*/contract.binpb; do $(BIN)/buf breaking proto --against $$released || exit; done

proto: $(GENERATOR)/.installed
	$(GENERATOR)/bin/python -m grpc_tools.protoc -Iproto --python_out=client --pyi_out=client \
		--grpc_python_out=client proto/starris/v1/*.proto

# Generated code needs runtimes as new as its generator, so this is the oldest one for Python 3.11.
# It cannot share an environment with today's protobuf.
$(GENERATOR)/.installed:
	python3.11 -m venv $(GENERATOR)
	$(GENERATOR)/bin/python -m pip install --quiet grpcio-tools==1.49.1 "setuptools<81"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.runtime

$(VENV)/.integration: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[integration]"
	touch $@ $(VENV)/.dev $(VENV)/.runtime

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.runtime

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
GENERATED ?= client

.PHONY: demo test lint proto check-proto

demo: $(VENV)/.runtime
	$(BIN)/starris demo

test: $(VENV)/.dev
	$(BIN)/python -c "import starris_service; starris_service.warm_up()"
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.dev check-proto
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/buf lint proto

proto: $(VENV)/.dev
	$(BIN)/python -m grpc_tools.protoc -Iproto --python_out=$(GENERATED) --pyi_out=$(GENERATED) \
		--grpc_python_out=$(GENERATED) proto/starris/v1/solver.proto

check-proto: $(VENV)/.dev
	rm -rf build/proto && mkdir -p build/proto
	$(MAKE) --no-print-directory proto GENERATED=build/proto
	diff -r -x __init__.py -x __pycache__ build/proto/starris/v1 client/starris/v1 \
		|| { echo "The generated code is stale: run make proto"; exit 1; }

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.runtime

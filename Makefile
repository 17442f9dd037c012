PYTHON ?= python3
BIN := .venv/bin
# More runners than cores, since many tests wait for other processes.
PYTEST := $(BIN)/pytest -n 3
# These wait out the timeouts of slow links and of proxies, so they have a target of their own.
LINK_TESTS := tests/network/test_nginx.py tests/network/test_slow_links.py
PACKAGES := cli client common server study worker

# The oldest gRPC and protobuf that pyproject.toml allows. They generate the stubs, which then
# load under every later release, and part of the suite runs on them.
OLDEST := build/oldest
OLDEST_PINS := $(shell sed -nE 's/^ *"((grpcio[a-z-]*|protobuf))>=([0-9.]+)",/\1==\3/p' pyproject.toml)
PROTOC := PYTHONWARNINGS=ignore PYTHONPATH=$(OLDEST) PATH="$(CURDIR)/$(OLDEST)/bin:$$PATH" $(BIN)/python -m grpc_tools.protoc

.PHONY: demo test lint test-links test-oldest test-released test-compose format stubs clean

demo: .venv/installed
	$(BIN)/sparsevote demo --out results/demo

test: lint
	$(PYTEST) -m "not compose and not released" $(addprefix --ignore=,$(LINK_TESTS))

lint: .venv/linked build/stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir build/mypy-win32
	$(BIN)/lint-imports
	diff -r -x __init__.py -x __pycache__ build/stubs/sparsevote/common/stubs common/stubs

test-links: .venv/linked
	$(PYTEST) -m "not released" $(LINK_TESTS)

test-oldest: .venv/linked $(OLDEST)
	PYTHONPATH=$(CURDIR)/$(OLDEST) $(PYTEST) -m oldest

test-released: .venv/linked
	$(PYTEST) -m released

test-compose: .venv/linked
	$(BIN)/pytest -m compose

format: .venv/linked
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

stubs: build/stubs
	cp build/stubs/sparsevote/common/stubs/* common/stubs/

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sparsevote needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	rm -f .venv/linked
	touch $@

# mypy needs the strict editable install, a tree of links that goes stale when a file is added.
# It is compiled once, or under PYTHONDONTWRITEBYTECODE each process of each test would do so.
.venv/linked: pyproject.toml $(shell find $(PACKAGES) -type d -not -name __pycache__) | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]' --config-settings editable_mode=strict
	$(BIN)/python -m compileall -qq build/__editable__*
	touch $@ .venv/installed

$(OLDEST): pyproject.toml | $(BIN)/python
	rm -rf $@
	$(BIN)/pip install --quiet --no-warn-conflicts --target $@ $(OLDEST_PINS) mypy-protobuf==3.7.0 \
		$(patsubst grpcio==%,grpcio-tools==%,$(filter grpcio==%,$(OLDEST_PINS)))

build/stubs: $(wildcard proto/*.proto) $(OLDEST)
	rm -rf $@ && mkdir -p $@
	$(PROTOC) -Isparsevote/common/stubs=proto --python_out=$@ --grpc_python_out=$@ \
		--mypy_out=quiet:$@ --mypy_grpc_out=quiet:$@ proto/*.proto

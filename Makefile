PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test test-all lint install bench bench-compare

demo: $(INSTALLED)
	$(BIN)/tune campaigns/quickstart.yaml --fresh

test: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-all: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A saved run is a folder with one JSON file for each round. Later runs go inside it, and make its trend.
ROUNDS ?= 8
BENCHMARKS ?= tests/benchmarks
BASELINE ?= $(lastword $(sort $(wildcard .benchmarks/saved/*)))
NOW := $(shell date -u +%Y%m%d-%H%M%S)
PARTIAL := .benchmarks/partial-$(NOW)
measure = mkdir -p $(1) && for round in $$(seq $(ROUNDS)); do \
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(BENCHMARKS) -q -m "not slow" --benchmark-enable \
	--benchmark-only --benchmark-quiet --benchmark-max-time=0.1 --benchmark-min-time=0.0005 \
	--benchmark-min-rounds=3 --benchmark-json=$(1)/$(2)-$$round.json || exit; done

bench: $(INSTALLED)
	@$(call measure,$(PARTIAL),round)
	@mkdir -p .benchmarks/saved && mv $(PARTIAL) .benchmarks/saved/$(NOW)
	@echo "Saved .benchmarks/saved/$(NOW)"

# More rounds clear a busy spell and confirm a real slowdown, so if anything looks slower all is measured again.
bench-compare: $(INSTALLED)
	@test -d "$(BASELINE)" || { echo "No saved run: make bench first, or give BASELINE=FOLDER"; exit 2; }
	@$(call measure,$(PARTIAL),round)
	@if $(BIN)/tune compare --baseline $(BASELINE) $(PARTIAL) 2>&1 | grep -q " slower, "; then \
	echo "Something looks slower: measuring again" && $(call measure,$(PARTIAL),again); fi
	@mkdir -p $(BASELINE)/later && mv $(PARTIAL) $(BASELINE)/later/$(NOW)
	$(BIN)/tune compare --baseline $(BASELINE) $(BASELINE)/later/*

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

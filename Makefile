PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo test test-slow test-all lint docs bench corpus ablation accuracy paper paper-quick

demo: $(READY)
	$(BIN)/rpjax demo

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow

test-all: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

# make bench DEVICE=cuda
bench: $(READY)
	$(BIN)/python -m experiments.bench --device $(or $(DEVICE),cpu)

corpus: $(READY)
	$(BIN)/python -m experiments.corpus --jobs 2
	$(BIN)/python -m experiments.corpus --jobs 2 --frames
	$(BIN)/python -m experiments.corpus --jobs 2 --kinds numbers counts --spoil

ablation: $(READY)
	$(BIN)/python -m experiments.ablation --jobs 2

# DATA is a folder of real data sets; docs/paper.md lists them.
accuracy: $(READY)
	$(BIN)/python -m experiments.real $(if $(DATA),--data "$(DATA)")
	$(BIN)/python -m experiments.accuracy
	$(BIN)/python -m experiments.intervals
	$(BIN)/python -m experiments.cells
	$(BIN)/python -m experiments.groups
	$(BIN)/python -m experiments.classes $(if $(DATA),--data "$(DATA)")
	$(BIN)/python -m experiments.classes --undo-flips $(if $(DATA),--data "$(DATA)")
	$(BIN)/python -m experiments.several_classes --jobs 2
	$(BIN)/python -m experiments.counts --jobs 2
	$(BIN)/python -m experiments.dependent_rows --jobs 2
	$(BIN)/python -m experiments.calibration

paper paper-quick: $(READY)
	$(BIN)/python -m experiments.paper configs/$@.toml $(if $(DATA),--data "$(DATA)")

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

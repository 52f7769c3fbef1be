PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STAGE := build/mypy

.PHONY: compare test lint types docs bench

compare: $(VENV)/.base
	$(BIN)/mec-eval compare $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow package-dir, so it reads a copy in the installed shape.
types: $(VENV)/.dev
	rm -rf $(STAGE) && mkdir -p $(STAGE)
	cp -Rp mec_gym $(STAGE)/ && cp -Rp agents eval train $(STAGE)/mec_gym/
	$(BIN)/mypy --strict $(STAGE)/mec_gym

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.rl
	$(BIN)/python benchmarks/speed.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.rl: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e ".[rl]"
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e ".[data,rl,cluster,dev]"
	touch $@ $(VENV)/.rl $(VENV)/.base

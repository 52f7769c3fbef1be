PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STAGE := build/mypy
LOWEST := build/lowest

.PHONY: compare suite leaderboard test test-slow lint types docs bench integrations portability

compare: $(VENV)/.base
	$(BIN)/mec-eval compare $(ARGS)

suite: $(VENV)/.base
	$(BIN)/mec-eval suite $(ARGS)

leaderboard: $(VENV)/.rl
	$(BIN)/python benchmarks/leaderboard.py $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist worksteal -m "not slow" $(ARGS)

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist worksteal -m slow $(ARGS)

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

integrations: $(VENV)/.dev $(VENV)-rllib/.installed
	$(BIN)/python examples/libraries/single_file_ppo.py $(ARGS)
	$(BIN)/python examples/libraries/sb3_contrib_maskable.py $(ARGS)
	$(BIN)/python examples/libraries/torchrl_mappo.py $(ARGS)
	$(VENV)-rllib/bin/python examples/libraries/rllib_multi_agent.py $(ARGS)

# RLlib pins its own version of gymnasium.
$(VENV)-rllib/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet -c constraints.txt -e . "ray[rllib]" torch
	touch $@

# The pinned episodes, compiled for a CPU without vector extensions, and then at the dependencies' lower bounds.
portability: $(VENV)/.dev
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= $(BIN)/pytest tests/released/test_pins.py $(ARGS)
	$(PYTHON) -m venv $(LOWEST)
	$(BIN)/python .ci/lower_bounds.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet -c $(LOWEST)/constraints.txt -e . hypothesis pytest
	$(LOWEST)/bin/pytest tests/released/test_pins.py $(ARGS)
	$(LOWEST)/bin/mec-eval compare --scenario small --seeds 2 --fresh --out $(LOWEST)/run

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.rl: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e ".[rl]"
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e ".[data,rl,cluster,integrations,dev]"
	touch $@ $(VENV)/.rl $(VENV)/.base

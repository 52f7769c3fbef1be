PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
VENV ?= .venv
BIN := $(VENV)/bin
STAGE := build/mypy
LOWEST := build/lowest

.PHONY: compare suite leaderboard test test-slow lint types docs bench integrations
.PHONY: portability generic-cpu lowest-versions newest-python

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
	$(BIN)/python examples/libraries/torchrl_ppo.py $(ARGS)
	$(VENV)-rllib/bin/python examples/libraries/rllib_multi_agent.py $(ARGS)

# RLlib pins its own version of gymnasium.
$(VENV)-rllib/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet -c constraints.txt -e . "ray[rllib]" torch
	touch $@

portability: generic-cpu lowest-versions newest-python

# The pinned episodes, compiled for a CPU without vector extensions.
generic-cpu: $(VENV)/.dev
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= $(BIN)/pytest tests/released/test_pins.py $(ARGS)

# At the lower bounds: what the releases pinned and stored, which trains every learner, and the tests of each extra.
# An older HiGHS gives `exact` another of several equally good placements.
lowest-versions: $(LOWEST)/.installed $(LOWEST)-torchrl/.installed
	$(LOWEST)/bin/pytest tests/released/test_pins.py tests/released/test_stored_objects.py tests/data \
		tests/eval/test_record.py tests/eval/execute/test_cluster.py -k 'not (pinned and exact)' $(ARGS)
	$(LOWEST)/bin/mec-eval compare --scenario small --seeds 2 --fresh --out $(LOWEST)/run
	$(LOWEST)-torchrl/bin/pytest tests/test_libraries.py $(ARGS)

# TorchRL needs a newer torch than the lower bound of `rl`, so it has an environment of its own.
$(LOWEST)/.installed: EXTRAS := data,rl,record,cluster
$(LOWEST)-torchrl/.installed: EXTRAS := integrations
$(LOWEST)-torchrl/.installed: PINS := -c constraints.txt
$(LOWEST)/.installed $(LOWEST)-torchrl/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python .ci/lower_bounds.py $(EXTRAS) > $(@D)/constraints.txt
	$(@D)/bin/pip install --quiet -c $(@D)/constraints.txt $(PINS) -e ".[$(EXTRAS)]" geopandas hypothesis pytest
	touch $@

newest-python:
	$(MAKE) test PYTHON=$(NEWEST_PYTHON) VENV=build/newest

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

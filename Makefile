PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
ARGS ?=

BIN := $(abspath $(VENV))/bin
INSTALLED := $(VENV)/.installed
SUBMIT = PATH="$(BIN):$$PATH" sbatch
NEW_ENOUGH = import sys; sys.version_info >= (3, 11) or sys.exit(1)
MODELS ?= gravity billiards avoidance energies multiball two-layer

.DEFAULT_GOAL := help
.PHONY: help install train-gravity train-billiards train-avoidance sweep-gravity reproduce benchmark tables rerun regress slurm-train slurm-agents models test test-gpu test-kills lint docs

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-17s %s\n", $$1, $$2}' $(MAKEFILE_LIST)
	@echo 'ARGS passes overlays and flags: make train-gravity ARGS="paper --joint.batch_size=32"'

install: $(INSTALLED) ## Set up .venv with all extras; every other target does so when needed

$(INSTALLED): setup.cfg $(CONSTRAINTS)
	@"$(BIN)/python" -c "$(NEW_ENOUGH)" 2>/dev/null || $(PYTHON) -c "$(NEW_ENOUGH)" || \
		{ echo "stove-pl needs Python 3.11 or newer; name one, as in: make PYTHON=python3.12" >&2; exit 1; }
	@if test -f "$(VENV)/pyvenv.cfg" && ! "$(BIN)/python" -c "$(NEW_ENOUGH)"; then rm -f "$(BIN)"/python*; fi
	test -x "$(BIN)/python" || $(PYTHON) -m venv "$(VENV)"
	@# pygame and pygame-ce write the same files, so an environment from before the change needs both removed.
	@if "$(BIN)/python" -m pip show -q pygame 2>/dev/null; then "$(BIN)/python" -m pip uninstall -y pygame pygame-ce; fi
	"$(BIN)/python" -m pip install $(if $(CONSTRAINTS),-c "$(CONSTRAINTS)") -e ".[all]"
	touch "$@"

train-gravity: install ## Learn the gravity scene from pixels
	"$(BIN)/stove" train gravity $(ARGS)

train-billiards: install ## Learn the billiards scene from pixels
	"$(BIN)/stove" train billiards $(ARGS)

train-avoidance: install ## Learn the avoidance task from 50,000 random samples
	"$(BIN)/stove" train avoidance $(ARGS)

sweep-gravity: install ## Search the gravity dynamics' settings on this machine
	"$(BIN)/stove" sweep gravity $(ARGS)

reproduce: install ## Train the missing rows of the paper's table; ARGS=--published for its schedules
	"$(BIN)/stove" reproduce $(ARGS)

benchmark: install ## Measure speed and memory; ARGS="runs --against COMMIT" times that commit too
	"$(BIN)/python" benchmarks/speed.py $(ARGS)

tables: install ## Rewrite the docs' tables of results from docs/data
	"$(BIN)/python" benchmarks/results.py tables

rerun: install ## Measure rows of those tables again: ARGS=laws/pendulum
	"$(BIN)/python" benchmarks/results.py run $(ARGS)

regress: install ## Check that the figures on outside data still hold; ARGS=footage/cart for one row
	"$(BIN)/python" benchmarks/regress.py $(ARGS)

NODES ?= 1
DEVICES ?= 1
AGENTS ?= 4
SLURM ?= --gpus-per-node=$(DEVICES) --cpus-per-task=4

slurm-train: install ## Submit one job: NODES=2 DEVICES=4 ARGS="gravity paper"
	$(SUBMIT) --nodes=$(NODES) --ntasks-per-node=$(DEVICES) $(SLURM) experiments/slurm.sbatch \
		stove train $(or $(ARGS),gravity)

slurm-agents: install ## Submit AGENTS=8 sweep agents: for W&B's SWEEP=ENTITY/PROJECT/ID, or local ones with ARGS=FILE
	$(SUBMIT) --array=1-$(AGENTS) $(SLURM) experiments/slurm.sbatch \
		$(if $(SWEEP),wandb agent --forward-signals $(SWEEP),stove sweep $(or $(ARGS),gravity))

models: install ## Train the shipped models again, from their presets
	set -e; runs=$$(mktemp -d); for model in $(MODELS); do \
		"$(BIN)/stove" train $$model --out "$$runs/$$model" --logging.wandb=false; \
		cp "$$runs/$$model/model.ckpt" src/stove_pl/pretrained/$$model.ckpt; \
	done

test: install ## Run the tests
	"$(BIN)/python" -m pytest -n 2 $(ARGS)

test-gpu: install ## Train, predict and resume on this machine's GPU, and compare with its CPU
	"$(BIN)/python" benchmarks/gpu_check.py $(ARGS)

test-kills: install ## Kill a run twenty times at random moments, and check that it still finishes unharmed
	STOVE_TEST_KILLS=20 "$(BIN)/python" -m pytest tests/training/test_resume.py -k random_kills -s

docs: install ## Build the manual as a site, into build/site
	PATH="$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build

lint: install ## Check the code with ruff and mypy
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

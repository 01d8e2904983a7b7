PYTHON ?= python3
BIN := .venv/bin
OLDEST ?= build/oldest
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# Every docstring's example, and the fast tests of each package.
QUICK := torchcoop $(addprefix tests/, arrays cdma channels/test_fading.py channels/trace \
	cli/test_user_files.py coding/test_encoder.py combiners/test_blind.py \
	combiners/test_equations.py estimation/test_observe.py estimation/test_pairings.py \
	learning/test_hard_frames.py models/test_mistakes.py modulation/test_3gpp.py \
	modulation/test_own.py networks/test_relays.py recordings/test_reading.py \
	reporting/test_figure.py reporting/test_methods.py streams/test_gammas.py \
	streams/test_streams.py simulation/test_energy.py simulation/test_engine.py \
	simulation/test_system.py release/test_later_names.py identity/test_own_parts.py \
	test_checks.py test_metrics.py test_numerics.py test_part.py theory/test_theory.py)

.PHONY: run test quick oldest lint format bench gpu docs gallery printed

run: .venv/.run
	$(BIN)/python evaluate.py combiner=cmrc

# Many tests start Python anew. Under PYTHONDONTWRITEBYTECODE, each would compile the package again.
test: .venv/.dev
	$(BIN)/python -m compileall -q torchcoop
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

quick: .venv/.dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal $(QUICK)

# The quick tests on the lower bounds of pyproject.toml, in an environment of their own.
# Sionna needs a newer torch, so the examples of its codes are left out.
oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet --editable . $$($(PYTHON) tests/oldest/pins.py) \
		hypothesis mpmath pandas pytest pytest-xdist
	$(OLDEST)/bin/python -m tests.oldest.names
	$(OLDEST)/bin/python -m pytest -q -n 2 --dist worksteal $(QUICK) tests/oldest \
		--deselect torchcoop/coding/sionna_codes.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

docs: .venv/.dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/site . site

# The pictures of docs/gallery.md. `make gallery ONLY=two_way` draws one.
gallery: .venv/.dev
	$(BIN)/python -m docs.site.gallery $(ONLY)

printed: .venv/.dev
	$(BIN)/python -m docs.site.printed

bench: .venv/.bench
	$(BIN)/python -m benchmarks

# For a machine with a CUDA card. The table goes into docs/performance.md.
gpu: .venv/.dev
	$(BIN)/python -c "import torch, sys; sys.exit(0 if torch.cuda.is_available() else 'torch finds no CUDA GPU')"
	$(BIN)/python -m pytest -q -n 4 -m gpu
	mkdir -p outputs
	$(BIN)/python -m benchmarks gpu > outputs/gpu.md
	cat outputs/gpu.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	touch $@ .venv/.run

BIN := .venv/bin

.PHONY: benchmark help setup run test test-slow test-forms test-conda test-floors lint lock notebook image image-test

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-12s %s\n", $$1, $$2 }' Makefile

setup: ## Build .venv/ from the lock file; PYTHON=... names the interpreter
	@bash scripts/setup.sh

run: setup ## Simulate the paper's spheroid into results/spheroid
	$(BIN)/tumour-dolfinx run tumour_dolfinx/case/examples/spheroid.toml --output results/spheroid --overwrite

test: setup ## Run the tests, on two cores
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

test-slow: setup ## Run the long tests that `make test` leaves out
	$(BIN)/python -m pytest -m slow --numprocesses 2 --dist worksteal

test-forms: setup ## Flip and drop each term in forms/, in a copy, and check that a test fails
	$(BIN)/python scripts/mutate_forms.py

test-conda: ## Build environment.yml with micromamba, for each MPI and DOLFINx, and run the spheroid
	bash scripts/test_conda.sh mpich 0.11
	bash scripts/test_conda.sh openmpi 0.11
	bash scripts/test_conda.sh mpich 0.10 tests

test-floors: setup ## Run the tests with the lowest versions that pyproject.toml allows
	bash scripts/test_floors.sh

lint: setup ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lock: setup ## Bring the lock file in line with pyproject.toml; UPGRADE=1 takes newer versions
	$(BIN)/uv pip compile pyproject.toml --all-extras --generate-hashes --quiet \
		--python $(BIN)/python --python-version 3.12 --python-platform x86_64-manylinux_2_34 \
		--custom-compile-command "make lock" --output-file requirements.lock $(if $(UPGRADE),--upgrade)

benchmark: setup .venv/ngsolve/ready ## Time the solver beside the baselines, on an idle machine
	$(BIN)/python benchmarks/compare.py --ngsolve .venv/ngsolve/bin/python
	$(BIN)/python benchmarks/species.py
	$(BIN)/python benchmarks/species_runs.py
	$(BIN)/python benchmarks/doses.py
	$(BIN)/python benchmarks/long_runs.py
	$(BIN)/python benchmarks/sweep.py
	$(BIN)/python benchmarks/ball.py
	$(BIN)/python benchmarks/cohorts.py
	$(BIN)/python benchmarks/scan_fit.py
	$(BIN)/python benchmarks/large_map.py

.venv/ngsolve/ready: | setup
	$(BIN)/python -m venv .venv/ngsolve
	.venv/ngsolve/bin/pip install --quiet ngsolve gmsh numpy
	touch $@

notebook: setup ## Open the notebook in JupyterLab
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter lab examples/tour.ipynb

image: ## Build the container image; BASE=... names its base
	bash docker/build.sh

image-test: ## Run the spheroid on two ranks and the notebook inside the image, with buildah
	bash docker/check.sh

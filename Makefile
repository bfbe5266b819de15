PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv-lowest

.PHONY: demo test test-all test-lowest test-arm lint bench

.venv/.package: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.test: .venv/.package
	$(BIN)/python -m pip install --quiet --editable ".[arviz,dask]" --group test
	touch $@

test-all: test
	$(BIN)/pytest --numprocesses auto --dist loadfile --quiet -m slow
	BSJAX_COMPILER=xla $(BIN)/pytest --numprocesses auto --dist loadfile --quiet tests/study tests/methods

# The oldest release of each dependency that pyproject.toml allows, and the newest of all else.
$(LOWEST)/.test: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	echo '*' > $(LOWEST)/.gitignore
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct \
		--only-binary :all: --extra arviz --extra dask pyproject.toml --output-file $(LOWEST)/pins.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/pins.txt \
		--editable ".[arviz,dask]" --group suite
	touch $@

test-lowest: $(LOWEST)/.test
	$(LOWEST)/bin/pytest --quiet $(or $(ARGS),--numprocesses auto --dist loadfile)

# The peers need an older pandas than bsjax is tested with, so they have their own environment.
.venv-peers/.bench: pyproject.toml
	$(PYTHON) -m venv .venv-peers
	echo '*' > .venv-peers/.gitignore
	.venv-peers/bin/python -m pip install --quiet "pip>=25.1"
	.venv-peers/bin/python -m pip install --quiet --group bench
	touch $@

# With this, the benchmark compiles for a GPU that the machine need not have. It takes 6 GB.
.venv-cuda: pyproject.toml
	$(PYTHON) -m venv .venv-cuda
	echo '*' > .venv-cuda/.gitignore
	.venv-cuda/bin/python -m pip install --quiet --editable . "jax[cuda12]"
	touch $@

.venv-arm/python: pyproject.toml
	tools/arm_environment.sh .venv-arm

test-arm: .venv-arm/python
	.venv-arm/python -m pytest --quiet $(or $(ARGS),tests/compiler/test_machine.py tests/compiler/test_primitives.py)

demo: .venv/.package
	$(BIN)/bsjax fit bsjax/datasets/data/cancer.csv --family bs --at 10
	$(BIN)/bsjax study examples/demo.toml --out build/demo

lint: .venv/.test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest --numprocesses auto --dist loadfile --quiet

bench: .venv/.package .venv-peers/.bench
	$(BIN)/python -m pip install --quiet --group bench-beside
	$(BIN)/python -m benchmarks $(ARGS)

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS := $(VENV)/floors

# The tests of compiled code against its slow, obvious versions.
KERNEL_TESTS := tests/compute/test_vectors.py tests/compute/test_octets.py \
	$(patsubst %,tests/alignment/test_%.py,lattice emissions paper joint_kernels joint_rounds) \
	$(patsubst %,tests/traces/test_%.py,baselines deconvolution filters) \
	tests/timecells/test_methods.py tests/cloning/test_engines.py \
	tests/io/test_strands_comparison.py

# What Numba compiles for, on x86, to have vectors of so many lanes. ARM's have 4.
LANES ?= 4
CPU_WITH_4 := NUMBA_CPU_NAME=x86-64-v2 NUMBA_CPU_FEATURES=
CPU_WITH_8 := NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma

.PHONY: demo docs test test-lanes test-floors lint bench check-tools options pictures

demo: $(VENV)/.has-package
	$(BIN)/molrec demo

# The tests start many processes. Where Python saves no bytecode, each would compile the package.
test: $(VENV)/.has-test
	$(BIN)/python -m compileall -q molrec_dist
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(TESTS)

test-lanes: $(VENV)/.has-test
	$(or $(CPU_WITH_$(LANES)),$(error LANES is 4 or 8)) MOLREC_CACHE_DIR=$(abspath $(VENV))/kernels-$(LANES) \
		$(BIN)/pytest $(or $(TESTS),$(KERNEL_TESTS))

# The oldest releases that pyproject.toml allows. They use what newer libraries have deprecated.
test-floors: $(FLOORS)/.installed
	$(FLOORS)/bin/pytest -W ignore::DeprecationWarning $(TESTS)

$(FLOORS)/.installed: pyproject.toml
	$(PYTHON) -m venv $(FLOORS)
	$(FLOORS)/bin/python -m tools.floors > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet uv
	$(FLOORS)/bin/uv pip install --quiet --python $(FLOORS) --constraint $(FLOORS)/floors.txt \
		--editable ".[test,hpc,s3,tables]" "moto[s3]" flask flask-cors
	touch $@

# Without these, the tests of GPU tools, deployments, notebooks and the web page are skipped.
check-tools: $(VENV)/.has-gpu-checks $(VENV)/.has-deploy-checks $(VENV)/.has-docs

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# TUTORIALS=skip runs no tutorial, and shows the outputs of its last run if there was one.
TUTORIALS ?= run
docs: $(VENV)/.has-docs
	rm -rf site .site/html .site/doctrees .site/jupyter_execute
	$(BIN)/sphinx-build --quiet --fail-on-warning --define tutorials=$(TUTORIALS) \
		--doctree-dir .site/doctrees docs .site/html
	mv .site/html site

# After an option is declared or changed: molrec_dist/keywords.py, and the docs' tables.
options: $(VENV)/.has-package
	$(BIN)/python -m tools.options

# docs/pictures/, after a plot has changed.
pictures: $(VENV)/.has-package
	$(BIN)/python -m tools.pictures

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks --out benchmarks/results/$(shell git describe --always --dirty) $(NAMES)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "molrec-dist needs Python 3.11 or newer. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

# One stamp for each extra, so a target installs only what it needs, and only once.
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter package,$*),,[$*])"
	touch $@

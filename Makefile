SHELL := bash
.SHELLFLAGS := -o pipefail -c
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
CPP := $(shell find csrc tests -name '*.?pp')
# A development install reads the Python files where they are, and keeps its objects in build/.
EDITABLE := --verbose --no-deps --no-build-isolation -C build-dir=build/develop --editable .
REQUIREMENTS = $(BIN)/python .ci/requirements.py

.PHONY: demo test fuzz lint bench figures earlier paper peers sanitize clang aarch64 wheel lowest windows macos

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet 'tomli; python_version < "3.11"'

# .venv/needs-NAME has a group of requirements from pyproject.toml.
$(VENV)/needs-%: pyproject.toml | $(BIN)/pip
	@echo "Installing the requirements for: $*"
	@$(REQUIREMENTS) $* > $@.txt
	@$(BIN)/pip install --quiet -r $@.txt
	@touch $@

$(VENV)/installed: CMakeLists.txt $(filter csrc/%,$(CPP)) $(VENV)/needs-build $(VENV)/needs-run
	@echo "Compiling what has changed in the kernel. The first time takes about three minutes."
	@PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pip install $(EDITABLE) 2>&1 | tee $(VENV)/build.log \
		| grep --line-buffered -E '^ *\[[0-9]+/|Successfully installed' || { cat $(VENV)/build.log; exit 1; }
	@touch $@

.PRECIOUS: $(VENV)/needs-%

demo: $(VENV)/installed
	$(BIN)/symid fit examples/tank.csv -t time -u heater -u room -u draw -y water \
		--network examples/tank.toml --report build/demo.html

test: $(VENV)/installed $(VENV)/needs-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

SECONDS ?= 120
fuzz: $(VENV)/installed
	$(BIN)/python tests/support/fuzz.py $(SECONDS)

lint: $(VENV)/needs-run $(VENV)/needs-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(CPP)

# Every run is saved. `make bench COMPARE=0001` sets the first one beside the new one.
bench: $(VENV)/installed $(VENV)/needs-bench
	$(BIN)/pytest bench --benchmark-autosave --benchmark-columns=min,median,rounds \
		$(if $(COMPARE),--benchmark-compare=$(COMPARE))

figures: $(VENV)/installed $(VENV)/needs-bench
	$(BIN)/python bench/ratios.py
	$(BIN)/python bench/end_to_end.py
	$(BIN)/python bench/everyday.py
	$(BIN)/python bench/growth.py
	$(BIN)/python bench/wide.py
	$(BIN)/python bench/accuracy.py
	$(BIN)/python bench/physics.py
	$(BIN)/python bench/conventions.py
	$(BIN)/python bench/buildings.py
	$(BIN)/python bench/cells.py
	$(BIN)/python bench/networks.py
	$(BIN)/python bench/drawings.py
	$(BIN)/python bench/graphs.py
	$(BIN)/python bench/curves.py
	$(BIN)/python bench/questions.py
	$(BIN)/python bench/fleets.py 20000
	$(BIN)/python bench/observers.py
	$(BIN)/python bench/tracking.py 1e8
	for rows in 1e7 1e8 1e9; do $(BIN)/python bench/stream.py $$rows; done

# The release that some speed targets are set against.
EARLIER ?= ccba82a
build/$(EARLIER)/installed:
	mkdir -p $(@D)/source && git archive $(EARLIER) | tar -x -C $(@D)/source
	$(PYTHON) -m venv $(@D)/venv
	$(@D)/venv/bin/pip install --quiet sippy-unipi $(@D)/source
	touch $@

earlier: $(VENV)/installed $(VENV)/needs-bench build/$(EARLIER)/installed
	$(BIN)/python bench/earlier.py build/$(EARLIER)/venv/bin/python

paper: $(VENV)/installed
	$(BIN)/python bench/paper.py

# jax-sysid pins an old SciPy, so the peers have their own environment.
.venv-peers/installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet sippy-unipi jax-sysid nfoursid pymanopt darkgreybox PyRth impedance pyimpspec
	touch $@

# PyBaMM does not import beside that JAX.
.venv-pybamm/installed:
	$(PYTHON) -m venv .venv-pybamm
	.venv-pybamm/bin/pip install --quiet pybamm pandas
	touch $@

peers: $(VENV)/installed $(VENV)/needs-test .venv-peers/installed .venv-pybamm/installed
	$(BIN)/python bench/peers.py .venv-peers/bin/python
	$(BIN)/python bench/spectra.py $(CURDIR)/.venv-peers/bin/python
	SYMID_PEERS=$(CURDIR)/.venv-pybamm/bin/python $(BIN)/pytest -s tests/test_pybamm.py

KERNEL_TESTS := tests/test_kernel.py tests/graphs tests/summary tests/methods/test_modal.py tests/methods/test_engine.py tests/methods/test_solver.py tests/methods/test_static.py tests/methods/test_scopes.py tests/methods/test_criteria.py tests/methods/test_prediction_error.py tests/methods/test_node_noise.py tests/models/test_forecast.py tests/models/test_model.py \
	tests/methods/test_network.py tests/methods/test_drawings.py tests/methods/test_noise.py tests/methods/test_outliers.py tests/methods/test_timing.py tests/diagnosis/test_drift.py

# Needs GCC. Python itself is not instrumented, so the runtime is preloaded and leaks are ignored.
sanitize:
	$(PYTHON) -m venv .venv-sanitize
	.venv-sanitize/bin/pip install --quiet pytest ".[control,dask]" -C cmake.define.SYMID_SANITIZE=ON -C install.strip=false
	ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	.venv-sanitize/bin/pytest -q --capture=sys $(KERNEL_TESTS)

clang:
	$(PYTHON) -m venv .venv-clang
	CXX=clang++ .venv-clang/bin/pip install --quiet pytest ".[control,dask]"
	OPENBLAS_NUM_THREADS=1 .venv-clang/bin/pytest -q $(KERNEL_TESTS)

# Needs Debian's g++-aarch64-linux-gnu and qemu-user.
aarch64: $(VENV)/needs-build
	mkdir -p build
	aarch64-linux-gnu-g++ -std=c++17 -O2 -Wall -Wextra -static -pthread -Icsrc -o build/check-aarch64 \
		-isystem $(VENV)/lib/python*/site-packages/cmeel.prefix/include/eigen3 tests/native/check.cpp
	qemu-aarch64 build/check-aarch64

# Needs Wine and micromamba.
windows: $(VENV)/installed $(VENV)/needs-cross
	tools/windows.sh

# Needs micromamba.
macos: $(VENV)/needs-build $(VENV)/needs-cross
	tools/macos.sh

# The wheel is built from the sdist, and lands in dist/ with its manylinux tag.
wheel: $(VENV)/needs-wheel
	rm -rf build/wheel
	$(BIN)/python -m build --outdir build/wheel
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl

# The suite at the lowest versions that pyproject.toml allows. Give PYTHON the lowest Python too.
lowest: | $(BIN)/pip
	$(PYTHON) -m venv .venv-lowest
	$(REQUIREMENTS) run control dask | sed 's/>=/==/' > .venv-lowest/floors.txt
	.venv-lowest/bin/pip install --quiet -r .venv-lowest/floors.txt ".[test]"
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/pytest -q -n 2

# `make demo` and `make test` set up .venv first. Choose the interpreter with PYTHON=...
CANDIDATES := $(or $(PYTHON),python3 python3.12 python3.13 python3.14 python)
BIN := $(CURDIR)/.venv/bin
READY := .venv/ready

ENGINE ?= docker
BASE ?= debian:trixie-slim
#: The image's user. Root is replaced, since the image never runs as root.
IMAGE_UID := $(patsubst 0,1000,$(shell id -u))

.PHONY: demo install lint quick test benchmark scaling validation pictures image test-container

demo: $(READY)
	@echo "The paper's first experiment, on its 64 x 64 grid, which is briefly too coarse at one wall."
	$(BIN)/lcfem run demos/alignment-parallel.toml -o out/demo --overwrite
	$(BIN)/lcfem plot out/demo

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@command -v $${CC:-cc} >/dev/null || { \
	  echo "lcfem needs a C compiler. On Debian and Ubuntu: sudo apt install gcc libc6-dev"; exit 1; }
	@for python in $(CANDIDATES) ""; do \
	  "$$python" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && break; \
	done; \
	test -n "$$python" || { echo "lcfem needs Python 3.12 or newer, and none of these is: $(CANDIDATES)."; \
	  echo "Install it (Ubuntu 24.04, Debian 13: sudo apt install python3-venv python3-dev; elsewhere with pyenv"; \
	  echo "or uv), or name it: make demo PYTHON=/path/to/python"; exit 1; }; \
	"$$python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' \
	  && "$$python" -m venv .venv || { \
	  echo "$$python lacks venv or its C headers. On Debian and Ubuntu: sudo apt install python3-venv python3-dev"; exit 1; }
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[bundled,dev]"
	$(BIN)/python -m compileall -q lcfem
	@touch $@

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

quick: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/pytest -q -x -m "not mpi" -n 2 tests/test_design.py tests/test_structure.py tests/case/test_formulas.py \
	  tests/solvers/test_scheme.py tests/solvers/test_equilibrium.py tests/io/test_checkpoints.py

# The tests that start jobs under mpirun want the cores to themselves.
test: lint
	$(BIN)/pytest -q -rfEs -m "not mpi and not long" -n 2 --dist worksteal
	$(BIN)/pytest -q -rfEs -m "mpi and not long"

benchmark: $(READY)
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/versus.py c0a9209
	$(BIN)/python benchmarks/torque.py
	$(BIN)/python benchmarks/optics.py
	$(BIN)/python benchmarks/tensor.py
	$(BIN)/python benchmarks/flow.py

scaling: $(READY)
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/growth.py
	$(BIN)/mpirun -n 2 $(BIN)/python benchmarks/growth.py

validation: $(READY)
	$(BIN)/pytest -q -rfEs -m long
	$(BIN)/python tests/validation.py
	$(BIN)/python tests/grid_validation.py
	$(BIN)/python tests/tensor_validation.py
	$(BIN)/python tests/flow_validation.py
	$(BIN)/python tests/fit_validation.py

pictures: $(READY)
	$(BIN)/python docs/pictures/draw.py

image:
	$(ENGINE) build --build-arg BASE=$(BASE) --build-arg UID=$(IMAGE_UID) -t lcfem -f containers/Dockerfile .

test-container: image
	sh containers/test.sh $(ENGINE) lcfem

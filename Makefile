# Each target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
DEMO := .venv-demo
DEV := .venv

.PHONY: demo test lint docs gpu

demo: $(DEMO)/ready
	@mkdir -p build
	$(DEMO)/bin/ttrie complete examples/bike_hires.csv -o build/demo.npz --rank 2 --solver rcg-quotient
	$(DEMO)/bin/ttrie predict build/demo.npz examples/bike_hires_held_out.csv -o build/demo.csv

# The tests run in parallel processes, with which BLAS threads would only compete.
test: $(DEV)/ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(DEV)/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(DEV)/ready
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy

docs: $(DEV)/ready
	$(DEV)/bin/mkdocs build --strict

CUDA ?= cuda12
gpu: $(DEV)/ready
	$(DEV)/bin/pip install -q -e ".[$(CUDA)]"
	TTRIE_REQUIRE_GPU=1 $(DEV)/bin/pytest -q
	$(DEV)/bin/python -m asv_bench.gpu

$(DEMO)/ready: pyproject.toml
	$(PYTHON) -m venv $(DEMO)
	$(DEMO)/bin/pip install -q -e .
	$(DEMO)/bin/python -m compileall -q ttrie plugins/ttrie_solvers
	@touch $@

$(DEV)/ready: pyproject.toml plugins/ttrie-als/pyproject.toml
	$(PYTHON) -m venv $(DEV)
	$(DEV)/bin/pip install -q --no-compile -e ".[dev]" -e plugins/ttrie-als $(ALSO)
	@touch $@

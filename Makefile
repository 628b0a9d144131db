# Each target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
DEMO := .venv-demo
DEV := .venv
FLOORS := .venv-floors
# The tests run in parallel processes, with which BLAS threads would only compete.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(<D)/bin/pytest -q -n auto --maxprocesses 4 \
	--dist loadfile $(TESTS)

.PHONY: demo test floors lint docs gpu

demo: $(DEMO)/ready
	@mkdir -p build
	$(DEMO)/bin/ttrie complete examples/bike_hires.csv -o build/demo.npz
	$(DEMO)/bin/ttrie predict build/demo.npz examples/bike_hires_held_out.csv -o build/demo.csv

test: $(DEV)/ready
	$(PYTEST)

# The same tests, with the oldest versions that pyproject.toml allows. Those need Python 3.11 or 3.12.
floors: $(FLOORS)/ready
	$(PYTEST)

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
	$(DEV)/bin/pip install -q --no-compile -e ".[dev]" -e plugins/ttrie-als
	@touch $@

$(FLOORS)/ready: pyproject.toml plugins/ttrie-als/pyproject.toml
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python .ci/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install -q --no-compile -c $(FLOORS)/floors.txt -e ".[dev]" -e plugins/ttrie-als
	@touch $@

"""Compiled code: the same in every process, right on every processor, and never trusted blindly."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ttrie
from tests.helpers import dense, flat, random_cores
from ttrie._native import compiler, replay, script, symbols, trust
from ttrie._sampling import cpu
from ttrie._sampling.cpu import kernels, plan, stages
from ttrie._sampling.passes import Engine, Passes, entries
from ttrie._sampling.samples import Samples, Units
from ttrie._sampling.threads import single_threaded_blas

VARIANTS = """
import hashlib, sys, warnings
import numpy as np, ttrie
warnings.simplefilter("error")
for word in sys.argv[1:]:
    rng, rank = np.random.default_rng(0), int(word[1:])
    shapes = (1, 60, rank), (rank, 50, rank), (rank, 60, 1)
    cores = [rng.standard_normal(shape).astype(word[0]) for shape in shapes]
    indices = rng.integers(0, 50, (3000, 3))
    found = ttrie.TensorTrain(cores).at(indices)
    expected = np.einsum("aib,bjc,ckd->ijk", *cores, optimize=True)[tuple(indices.T)]
    assert np.linalg.norm(found - expected) < 1e-5 * np.linalg.norm(expected)
    print(word, hashlib.sha256(found.tobytes()).hexdigest())
print("compiled", "llvmlite" in sys.modules)
"""


def answers(words, folder, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)} | variables
    command = [sys.executable, "-c", VARIANTS, *words.split()]
    output = subprocess.check_output(command, env=environment, text=True)
    return dict(line.split() for line in output.splitlines())


def test_processes_agree_whatever_each_compiles_first(tmp_path):
    orders = ["d3", "f3 d17", "f8 d8 d17 f3 d3", "d3 f3 d17 d8 f8"]
    with ThreadPoolExecutor(len(orders)) as pool:
        runs = [
            pool.submit(answers, words, tmp_path, PYTHONHASHSEED=str(place % 3))
            for place, words in enumerate(orders)
        ]
    last = answers("d8 f8 f3 d3 d17", tmp_path, PYTHONHASHSEED="0")
    assert last["compiled"] == "True"
    assert all(run.result().items() <= last.items() for run in runs)
    assert not list(tmp_path.iterdir())


def test_nothing_is_compiled_if_the_user_forbids_it(tmp_path):
    assert answers("d3", tmp_path, NUMBA_DISABLE_JIT="1")["compiled"] == "False"


def test_the_plainest_processor_gets_right_answers(tmp_path):
    assert answers("d3 f9 d17", tmp_path, NUMBA_CPU_NAME="generic")["compiled"] == "True"


@pytest.fixture
def fresh_process(monkeypatch):
    """Forget what was compiled and tried, before the test and after it."""
    caches = kernels._tried_program, cpu._loaded, replay._recording, replay._checked_recorder
    monkeypatch.setattr(trust, "_faults", [])
    monkeypatch.setattr(kernels, "_tried_variants", set())
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


def problem(rank=3, shape=(9, 4, 5, 7), count=700):
    rng = np.random.default_rng(0)
    columns = tuple(rng.integers(size, size=count, dtype=np.int32) for size in shape)
    samples = Samples(columns, rng.standard_normal(count), rng.random(count))

    def passes(tuned=True):
        return Passes(samples, shape, tuple(range(len(shape) + 1)), Units(), Engine(tuned, 1))

    return random_cores(shape, rank, rng), columns, passes


def a_compiler_that_fails(monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("no such instruction")

    monkeypatch.setattr(script, "compiled", fail)


def a_loop_that_skips_nodes(monkeypatch):
    def compile_wrongly(stage, *arguments, **constants):
        if stage is stages.multiply:
            return compiler.compiled(nothing, *arguments)
        return compiler.compiled(stage, *arguments, **constants)

    def nothing():
        pass

    monkeypatch.setattr(script, "compiled", compile_wrongly)


def a_sort_that_loses_samples(monkeypatch):
    monkeypatch.setattr(plan, "_stable_order", lambda keys, _: np.zeros_like(keys))


@pytest.mark.parametrize("first", ["entries", "gradient"])
@pytest.mark.parametrize(
    "sabotage", [a_compiler_that_fails, a_loop_that_skips_nodes, a_sort_that_loses_samples]
)
def test_a_fault_gives_one_warning_and_right_answers(fresh_process, monkeypatch, sabotage, first):
    cores, columns, passes = problem(shape=(90, 40, 50, 70))
    sabotage(monkeypatch)
    with pytest.warns(RuntimeWarning, match="portable path") as caught:
        if first == "gradient":
            passes().cost_gradient(cores)
        found = entries(cores, columns, Engine())
        planned = passes()
        gradient, marginal = planned.cost_gradient(cores)[1], planned.marginal(cores, 1, 2)
    assert len(caught) == 1
    slices = [core[:, column] for core, column in zip(cores, columns)]
    np.testing.assert_allclose(found, np.einsum("asb,bsc,csd,dse->s", *slices), atol=1e-12)
    np.testing.assert_allclose(flat(gradient), flat(passes(False).cost_gradient(cores)[1]))
    np.testing.assert_allclose(marginal, passes(False).marginal(cores, 1, 2))


def test_wrong_algebra_gives_one_warning_and_a_right_fit(fresh_process, monkeypatch):
    monkeypatch.setattr(symbols.Symbol, "__sub__", symbols.Symbol.__add__)
    with pytest.warns(RuntimeWarning, match="differs from NumPy") as caught:
        filled = ttrie.impute([[1.0, 2.0], [3.0, np.nan]], 1, solver="rcg-quotient")
    assert len(caught) == 1 and filled[1][1] == pytest.approx(6)


def test_a_plan_outlives_a_later_fault(fresh_process, monkeypatch):
    cores, columns, passes = problem()
    planned = passes()
    expected = flat(planned.cost_gradient(cores)[1])
    a_compiler_that_fails(monkeypatch)
    with pytest.warns(RuntimeWarning, match="no such instruction"):
        found = entries(cores, columns, Engine())
    np.testing.assert_allclose(found, dense(cores)[columns], atol=1e-12)
    np.testing.assert_allclose(flat(planned.cost_gradient(cores)[1]), expected)


def test_a_copy_of_a_plan_does_not_point_into_the_original():
    cores, _, passes = problem()
    original = passes()
    expected = original.cost(cores)
    copy = pickle.loads(pickle.dumps(original))
    original._kernels._plan.leaves[:] = 0
    assert copy.cost(cores) == expected != original.cost(cores)


def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_complete_holds_blas_to_one_thread_and_restores_it():
    during, options = set(), {"solver": "rcg-quotient", "max_iter": 1}
    ttrie.complete(np.eye(3), 1, **options)  # loads SciPy's BLAS
    with threadpool_limits(2, user_api="blas"):
        before = counts()
        ttrie.complete(np.eye(3), 1, callback=lambda _: during.update(counts()), **options)
        assert during <= {1} and counts() == before


def test_blas_is_restored_by_the_last_of_overlapping_solves():
    first, second = (single_threaded_blas(np.empty(0)) for _ in range(2))
    with first:  # loads SciPy's BLAS
        pass
    with threadpool_limits(2, user_api="blas"):
        before, first = counts(), single_threaded_blas(np.empty(0))
        first.__enter__()
        with pytest.raises(KeyError), second:
            first.__exit__(None, None, None)
            assert counts() <= {1}
            raise KeyError
        assert counts() == before

"""The CUDA source and its launch code, run on the CPU against the portable path."""

import pickle

import dask
import dask.array as da
import numpy as np
import pytest

import ttrie
from asv_bench import gpu
from asv_bench.workloads import Workload
from tests.helpers import STRICT_DEVICE, error, flat, objective_of, random_cores, sampled, strict
from tests.sampling.cuda_cases import SHAPES, Case, full_width
from tests.sampling.cuda_shim import Shim
from tests.transfers import count_transfers
from ttrie._arrays import to_numpy
from ttrie._sampling.cuda import fused, kernels, launch, trial
from ttrie._sampling.cuda.kernels import CudaKernels
from ttrie._sampling.cuda.launch import VARIANTS, Variant
from ttrie._sampling.passes import Engine, Passes
from ttrie._sampling.samples import Samples, Units

# A kernel that fell back would otherwise pass every comparison.
pytestmark = pytest.mark.filterwarnings("error:the CUDA kernel")

SMALL = SHAPES["three tables, no weights"]


@pytest.fixture
def shim(monkeypatch):
    return Shim().install(monkeypatch)


@pytest.fixture
def trusting(shim, monkeypatch):
    """Skip the trials on first use, so that all launches are the test's own."""
    monkeypatch.setattr(kernels, "is_trusted", lambda *_: True)
    return shim


def edit_source(monkeypatch, old, new):
    assert launch.source().count(old) == 1
    edited = launch.source().replace(old, new)
    monkeypatch.setattr(launch, "source", lambda: edited)


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_every_variant_matches_the_portable_path(trusting, variant):
    full_width(variant).check(CudaKernels, strict)
    assert set(trusting.launches) == {"sweep", "sweep_sloped", "sum_pieces", "sum_runs"}


@pytest.mark.parametrize("variant", [Variant("float", 4), Variant("float", 64)], ids=str)
def test_rounding_alone_does_not_fail_a_trial(shim, variant):
    full_width(variant).answers(CudaKernels, strict)
    assert list(trial._verdicts.values()) == [True] * 6


@pytest.mark.parametrize("name", SHAPES)
def test_awkward_shards_match_the_portable_path(trusting, name):
    SHAPES[name].check(CudaKernels, strict)
    assert trusting.launches


@pytest.mark.parametrize("shares", [1, 450, 900])
def test_batches_add_up(trusting, monkeypatch, shares):
    monkeypatch.setattr(fused, "SHARES_PER_BATCH", shares)
    count = 4 if shares == 1 else 301
    Case((7, 5, 8), (4, 2), count).check(CudaKernels, strict)
    # The gradient, Gauss-Newton and three marginals each sum once per batch.
    assert trusting.launches.count("sum_runs") == 5 * -(-count // max(1, shares // 3))


def test_no_thread_touches_what_another_writes(trusting):
    trusting.seek_races = True
    Case((5, 2, 3, 4), (3, 4, 2), 200).check(CudaKernels, strict)


def test_the_shim_would_see_a_race(trusting, monkeypatch):
    trusting.seek_races = True
    edit_source(monkeypatch, "first_line(run_rows[run], end_rows) + a", "a")
    with pytest.raises(AssertionError, match="two threads write to one place"):
        SMALL.check(CudaKernels, strict)


def test_a_wrong_kernel_falls_back_with_one_warning_per_pass(shim, monkeypatch):
    edit_source(monkeypatch, " + dot(prefix, slopes[last])", "")
    with pytest.warns(RuntimeWarning, match="differs from the portable path") as caught:
        SMALL.check(CudaKernels, strict)
        shim.launches.clear()
        SMALL.check(CudaKernels, strict)
    assert [str(each.message).split()[4] for each in caught] == ["curvature", "gauss_newton"]
    assert "sweep" in shim.launches and "sweep_sloped" not in shim.launches


def test_a_kernel_that_gives_nan_falls_back(shim, monkeypatch):
    edit_source(monkeypatch, "    suffixes[place] = suffix;\n", "")
    with pytest.warns(RuntimeWarning, match="differs from the portable path by nan"):
        SMALL.check(CudaKernels, strict)


def test_a_kernel_that_does_not_compile_falls_back(shim, monkeypatch):
    edit_source(monkeypatch, "typedef REAL real;", "#error broken on purpose")
    with pytest.warns(RuntimeWarning, match=r"(?s)could not run.*broken on purpose.*tuned=False"):
        SMALL.check(CudaKernels, strict)
    assert not shim.launches


def test_each_device_has_its_own_trials(shim):
    counts = []
    for shim.device in (0, 0, 1):
        shim.launches.clear()
        SMALL.answers(CudaKernels, strict)
        counts.append(len(shim.launches))
    assert counts[0] == counts[2] > counts[1]


@pytest.mark.parametrize(
    "case",
    [Case((3, 4, 3), (65, 2), 50), Case((2, 2, 5000, 2), (64, 1, 1), 50)],
    ids=["a rank above the widest kernel", "tables that padding would inflate"],
)
def test_the_portable_path_serves_what_no_kernel_fits(shim, case):
    case.check(CudaKernels, strict)
    assert not shim.launches


def test_cores_of_another_precision_never_reach_a_kernel(shim):
    rows, values = [strict(np.zeros(3, "i4"))] * 2, strict(np.full(3, 2, "f4"))
    cost = CudaKernels(rows, (1, 1), values, None).cost([strict(np.ones((1, 1, 1)))] * 2)
    assert float(cost) == 1.5 and not shim.launches


def test_one_plan_serves_every_rank_and_survives_pickling(trusting):
    rng, shape, layout = np.random.default_rng(0), (6, 5, 4, 7), (0, 1, 3, 4)
    _, indices, values = sampled(shape, 2, 400)

    def plan(put, tuned):
        samples = Samples(tuple(put(column.astype("i1")) for column in indices.T), put(values))
        return Passes(samples, shape, layout, Units(), Engine(tuned))

    ours, portable = plan(strict, True), plan(np.asarray, False)
    for rank in (2, 6, 1):
        cores = random_cores(shape, rank, rng)
        found = ours.cost_gradient([strict(core) for core in cores])[1]
        np.testing.assert_allclose(flat(found), flat(portable.cost_gradient(cores)[1]), atol=1e-9)
        ours = pickle.loads(pickle.dumps(ours))
    assert trusting.launches.count("sum_runs") == 3


def test_an_empty_shard_launches_nothing_and_sums_to_zero(shim):
    empty = Samples((strict(np.zeros(0, "i1")),) * 3, strict(np.zeros(0)))
    cores = [strict(core) for core in random_cores((3, 4, 5), 2, np.random.default_rng(0))]
    passes = Passes(empty, (3, 4, 5), (0, 1, 2, 3), Units(), Engine())
    cost, gradient = passes.cost_gradient(cores)
    assert float(cost) == 0 and not flat(gradient).any() and not shim.launches


def test_a_planned_pass_reads_back_nothing_but_its_cost(shim, monkeypatch):
    transfers = count_transfers(monkeypatch)
    _, indices, values = sampled((6, 5, 7), 2, 150)
    objective = objective_of(strict(indices), strict(values), (6, 5, 7))
    cores = [strict(core) for core in random_cores((6, 5, 7), 2, np.random.default_rng(0))]
    for _ in range(2):
        transfers.clear()
        shim.launches.clear()
        objective.cost_gradient(cores)
        objective.gauss_newton(cores, cores)
    del transfers["arrays made"]  # on the device, so no transfer
    assert transfers == {"scalars read": 1}
    assert len(shim.launches) == 6


def test_a_whole_completion_runs_on_the_kernels_unless_tuned_is_false(shim):
    truth, indices, values = sampled((7, 6, 5, 6), 2, 900)
    data = ttrie.Observations(strict(indices), strict(values), truth.shape)
    portable = ttrie.complete(data, 2, solver="rcg-quotient", tuned=False, max_iter=4)
    assert not shim.launches
    result = ttrie.complete(data, 2, solver="rcg-quotient")
    assert result.converged and error(result.tensor, truth) < 1e-8
    residuals = ([record.residual for record in run.history[:5]] for run in (result, portable))
    np.testing.assert_allclose(*residuals, rtol=1e-6)
    shim.launches.clear()
    np.testing.assert_allclose(to_numpy(result.tensor.at(indices)), values, atol=1e-6)
    assert shim.launches[-1] == "sweep"


def test_dask_chunks_stay_on_the_device_and_run_on_the_kernels(shim):
    truth, indices, values = sampled((6, 7, 5), 2, 160)

    def lazy(array):
        parts = np.split(array, [60, 60])
        chunks = [da.from_delayed(dask.delayed(strict)(p), p.shape, p.dtype) for p in parts]
        return da.concatenate(chunks)

    data = ttrie.Observations(lazy(indices), lazy(values))
    result = ttrie.complete(data, 2, solver="rgn-quotient")
    assert result.tensor.cores[0].device == STRICT_DEVICE and "sweep_sloped" in shim.launches
    assert error(result.tensor, truth) < 1e-8


def test_the_gpu_benchmark_runs(trusting, monkeypatch):
    monkeypatch.setattr(gpu, "REPEATS", 1)
    figures = gpu.measure(Workload((6, 7, 5), 1, 160), strict, tuned=True)
    assert figures["error"] < gpu.LARGEST_ERROR and "sweep_sloped" in trusting.launches

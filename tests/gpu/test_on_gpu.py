"""The CuPy path on a real GPU. tests/test_array_libraries.py runs every solver there too."""

import pickle

import numpy as np
import pytest

import ttrie
from tests.gpu.device import cupy_or_skip
from tests.helpers import error, flat, sampled
from tests.sampling.cuda_cases import SHAPES, Case, full_width
from ttrie._arrays import to_numpy
from ttrie._sampling.cuda import trial
from ttrie._sampling.cuda.fused import SHARES_PER_BATCH, FusedKernels
from ttrie._sampling.cuda.kernels import CudaKernels
from ttrie._sampling.cuda.launch import VARIANTS

pytestmark = pytest.mark.filterwarnings("error:the CUDA kernel")

SEVERAL_BATCHES = Case((2500, 50, 2500), (8, 8), SHARES_PER_BATCH + 1, skew=3.0)


@pytest.fixture
def cupy():
    return cupy_or_skip()


@pytest.fixture
def problem():
    return sampled((12, 11, 10, 9), 3, 4000)


def fit(indices, values, **options):
    return ttrie.complete(ttrie.Observations(indices, values), 3, solver="rcg-quotient", **options)


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_every_variant_matches_the_portable_path(cupy, variant):
    full_width(variant).check(CudaKernels, cupy.asarray)


@pytest.mark.parametrize("case", [*SHAPES.values(), SEVERAL_BATCHES], ids=[*SHAPES, "batches"])
def test_awkward_shards_match_the_portable_path(cupy, case):
    case.check(CudaKernels, cupy.asarray)


def test_sums_repeat_bit_for_bit(cupy):
    first, second = (SEVERAL_BATCHES.answers(CudaKernels, cupy.asarray) for _ in range(2))
    for name in first:
        np.testing.assert_array_equal(flat(first[name]), flat(second[name]), name)


def test_a_planned_shard_survives_pickling(cupy):
    rows = [cupy.asarray(np.arange(100, dtype="i4") % size) for size in (3, 4, 5)]
    tables = [cupy.asarray(np.ones(shape)) for shape in ((1, 3, 2), (2, 4, 2), (2, 5, 1))]
    kernels = FusedKernels(rows, (3, 4, 5), cupy.asarray(np.ones(100)), None)
    kernels.cost_gradient(tables)
    cost, _ = pickle.loads(pickle.dumps(kernels)).cost_gradient(tables)
    assert float(cost) == 100 * (4 - 1) ** 2 / 2


@pytest.mark.parametrize(("dtype", "bound"), [("f8", 1e-8), ("f4", 1e-3)])
def test_a_completion_uses_the_kernels_and_stays_on_the_gpu(
    cupy, problem, monkeypatch, dtype, bound
):
    truth, indices, values = problem
    monkeypatch.setattr(trial, "_verdicts", {})
    result = fit(cupy.asarray(indices), cupy.asarray(values.astype(dtype)))
    assert result.converged and error(result.tensor, truth) < bound
    assert all(isinstance(core, cupy.ndarray) for core in result.tensor.cores)
    assert flat(result.tensor.cores).dtype == dtype
    assert trial._verdicts and all(trial._verdicts.values())


def test_a_checkpoint_resumes_on_the_gpu(cupy, problem, tmp_path):
    truth, indices, values = problem
    samples, path = (cupy.asarray(indices), cupy.asarray(values)), tmp_path / "run.npz"
    stopped = fit(*samples, checkpoint=path, callback=lambda so_far: so_far.iterations == 3)
    result = fit(*samples, checkpoint=path)
    assert result.history[:3] == stopped.history[:3]
    assert isinstance(result.tensor.cores[0], cupy.ndarray) and error(result.tensor, truth) < 1e-8


def test_dask_chunks_may_be_cupy_arrays(cupy, problem):
    import dask.array as da

    truth, indices, values = problem
    lazy_indices, lazy_values = (
        da.from_array(cupy.asarray(array), ((1500, 0, 2500), *array.shape[1:]), asarray=False)
        for array in (indices, values)
    )
    tensor = fit(lazy_indices, lazy_values).tensor
    assert isinstance(tensor.cores[0], cupy.ndarray) and error(tensor, truth) < 1e-8
    np.testing.assert_allclose(to_numpy(tensor.at(lazy_indices).compute()), values, atol=1e-6)

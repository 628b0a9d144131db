"""Every solver and every method of a train, on array libraries other than NumPy.

array-api-strict's non-default device rejects any hidden copy to NumPy, and anything beyond the
standard, so it stands in for a GPU. The CuPy cases need a real one.
"""

from functools import cache
from itertools import pairwise

import array_api_compat
import numpy as np
import pytest

import ttrie
from tests.gpu.device import cupy_or_skip
from tests.helpers import dense, objective_of, random_cores, sampled, searching_on, strict
from tests.transfers import count_transfers
from ttrie._arrays import like, namespace, to_numpy
from ttrie._sampling.digest import digest
from ttrie._sampling.shards import Local
from ttrie.plugin import Iterate, get_solver

SHAPE, RANK, ITERATIONS = (6, 7, 5), 2, 3


@pytest.fixture(params=["strict", "torch", "cupy"])
def put(request):
    """Return the function that moves a NumPy array to a library."""
    if request.param == "torch":
        return pytest.importorskip("torch").asarray
    return strict if request.param == "strict" else cupy_or_skip().asarray


def fetch(array, put, dtype=np.float64):
    """Return an array on the host, having checked that it was where `put` puts arrays."""
    model = put(np.zeros(1, dtype))
    assert type(array) is type(model) and array.dtype == model.dtype
    assert array_api_compat.device(array) == array_api_compat.device(model)
    return to_numpy(array)


def observations(put, dtype=np.float64):
    _, indices, values = sampled(SHAPE, RANK, 160)
    weights = np.random.default_rng(1).uniform(0.5, 2, values.size)
    return ttrie.Observations(put(indices), put(values.astype(dtype)), weights=put(weights))


def short_run(put, solver, dtype=np.float64, **options):
    data = observations(put, dtype)
    return ttrie.complete(data, RANK, solver=solver, max_iter=ITERATIONS, **options)


@cache
def transfers_per_iteration(name):
    """Count from one iterate to the next; a callback would add its own result's checks."""
    readings, add_up = [], Local.sum

    class Watched:
        def iterate(self, problem):
            for iterate in get_solver(name).iterate(problem):
                readings.append(counts.copy())
                yield iterate

    def counted(*args):
        counts["passes"] += 1
        return add_up(*args)

    with pytest.MonkeyPatch.context() as monkeypatch:
        counts = count_transfers(monkeypatch)
        monkeypatch.setattr(Local, "sum", counted)
        short_run(strict, Watched())
    assert len(readings) > 1
    return [after - before for before, after in pairwise(readings)]


@cache
def numpy_run(solver):
    return short_run(np.asarray, solver)


@pytest.mark.parametrize("solver", ttrie.available_solvers())
def test_every_solver_takes_the_same_steps_as_on_numpy(put, solver):
    result, expected = short_run(put, solver), numpy_run(solver)
    residuals = ([record.residual for record in run.history] for run in (result, expected))
    np.testing.assert_allclose(*residuals, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(fetch(result.tensor.full(), put), expected.tensor.full(), atol=1e-5)


@pytest.mark.parametrize("solver", ttrie.available_solvers())
def test_every_solver_keeps_single_precision(put, solver):
    result = short_run(put, solver, np.float32)
    assert all(np.isfinite(fetch(core, put, np.float32)).all() for core in result.tensor.cores)
    assert result.history[-1].residual < result.history[0].residual


@pytest.mark.parametrize("solver", ttrie.available_solvers())
def test_an_iteration_reads_back_a_few_scalars_per_pass_and_no_array(solver):
    for counts in transfers_per_iteration(solver):
        assert not counts["arrays read"]
        # A retraction by TT-SVD also reads the scale of each core.
        assert 0 < counts["scalars read"] <= (10 + len(SHAPE)) * counts["passes"]


def test_an_iteration_of_conjugate_gradients_reads_a_dozen_scalars_and_sends_nothing():
    for counts in transfers_per_iteration("rcg-quotient"):
        assert counts["scalars read"] <= 12 and not counts["arrays sent"]


@pytest.mark.parametrize("rank", [None, RANK])
def test_the_default_on_few_samples_launches_and_reads_little(rank, monkeypatch):
    _, indices, values = sampled(SHAPE, RANK, 160, noise=0.05)
    data, counts = ttrie.Observations(strict(indices), strict(values)), count_transfers(monkeypatch)
    steps = ttrie.complete(data, rank).iterations
    # Most are made once, to pick the series that a result can plot.
    assert counts["arrays made"] <= 360 + 6 * steps < 1000
    assert counts["scalars read"] <= 20 + steps and counts["arrays read"] <= 20


def test_the_default_on_many_samples_launches_and_reads_only_to_finish(monkeypatch):
    searching_on(3000, monkeypatch)
    _, indices, values = sampled((33, 32, 34), RANK, 32_000, noise=0.1)
    data, counts = ttrie.Observations(strict(indices), strict(values)), count_transfers(monkeypatch)
    assert ttrie.complete(data).tensor.rank == (1, RANK, RANK, 1)
    assert counts["arrays made"] <= 7000 and counts["scalars read"] <= 250


def test_the_strict_device_refuses_a_hidden_copy_and_an_open_one_is_counted(monkeypatch):
    counts, array = count_transfers(monkeypatch), strict(np.ones(3))
    with pytest.raises((RuntimeError, ValueError, BufferError)):
        np.asarray(array)
    counts.clear()
    like(to_numpy(array) * float(array[0]), array)
    assert counts == {"arrays read": 1, "scalars read": 1, "arrays sent": 1, "arrays made": 2}


@pytest.mark.parametrize(
    "options", [{}, {"rank": RANK, "smooth": [0], "loss": "huber"}], ids=["search", "options"]
)
def test_auto_makes_the_same_choices_as_on_numpy(put, options):
    _, indices, values = sampled(SHAPE, RANK, 160, noise=0.05)
    result, expected = (
        ttrie.complete(ttrie.Observations(move(indices), move(values)), max_iter=2, **options)
        for move in (put, np.asarray)
    )
    assert result.tensor.rank == expected.tensor.rank
    np.testing.assert_allclose(fetch(result.tensor.full(), put), expected.tensor.full(), atol=1e-4)


def test_a_train_keeps_its_library_through_every_method(put):
    rng = np.random.default_rng(0)
    cores, modes = random_cores((4, 5, 3, 6), 3, rng), (2, 0, 3, 1)
    truth = dense(cores).transpose(np.argsort(modes))
    tensor = ttrie.TensorTrain([put(core) for core in cores], modes=modes)
    indices = rng.integers(0, truth.shape, (50, 4))

    def check(array, expected):
        np.testing.assert_allclose(fetch(array, put), expected, atol=1e-11, strict=True)

    check(tensor.full(), truth)
    entries = truth[tuple(indices.T)]
    for given in (put(indices), indices.astype(">u4"), indices.tolist()):
        check(tensor.at(given), entries)
    check(tensor.at(indices[::-1]), entries[::-1])
    check(tensor.at(put(indices[:0])), entries[:0])
    for key in (1, np.s_[..., ::-2], np.s_[1:3, 2, :, -1], np.s_[0, 1, 2, 2], np.s_[2:2]):
        check(tensor[key], np.asarray(truth[key]))
    check(tensor.round().full(), truth)
    on_host = ttrie.TensorTrain(cores, modes=modes)
    check(tensor.round(2).full(), on_host.round(2).full())
    check(tensor.round(tol=0.5).full(), on_host.round(tol=0.5).full())
    assert tensor.norm() == pytest.approx(np.linalg.norm(truth))


def test_a_saved_train_loads_as_numpy(put, tmp_path):
    cores = random_cores(SHAPE, RANK, np.random.default_rng(0))
    ttrie.TensorTrain([put(core) for core in cores]).save(tmp_path / "model.npz")
    np.testing.assert_allclose(ttrie.load(tmp_path / "model.npz").full(), dense(cores))


def test_impute_fills_holes_and_leaves_its_input_alone(put):
    truth, indices, values = sampled(SHAPE, RANK, 160)
    holed = np.full(SHAPE, np.nan)
    holed[tuple(indices.T)] = values
    given = put(holed.copy())
    filled = fetch(ttrie.impute(given, RANK, solver="rgn-quotient"), put)
    np.testing.assert_allclose(filled, truth, atol=1e-7)
    np.testing.assert_array_equal(filled[tuple(indices.T)], values)
    np.testing.assert_array_equal(to_numpy(given), holed)


def test_host_indices_and_a_host_start_join_the_values(put):
    truth, indices, values = sampled(SHAPE, RANK, 160)
    indices = indices[::-1].astype(np.uint16)
    indices.flags.writeable = False
    data = ttrie.Observations(indices, put(values[::-1].copy()), weights=[2] * 160)
    start = ttrie.complete(ttrie.Observations(indices, values[::-1]), RANK, solver="rgn-quotient")
    result = ttrie.complete(data, solver="rcg-quotient", init=start.tensor, tol=1e-8)
    assert result.iterations == 0
    np.testing.assert_allclose(fetch(result.tensor.full(), put), truth, atol=1e-7)


@pytest.mark.parametrize(
    ("indices", "values", "message"),
    [
        ([[0, 0], [1, 2]], [1.0, 2.0], "row 1: 2 in mode 1 is out of range"),
        ([[0, 0], [-1, 1]], [1.0, 2.0], "row 1: -1 in mode 0 is negative"),
        ([[0, 0], [1, 1]], [1.0, np.nan], "row 1: nan is not finite"),
    ],
)
def test_bad_samples_are_named(put, indices, values, message):
    with pytest.raises(ValueError, match=message):
        ttrie.Observations(put(np.array(indices)), put(np.array(values)), (2, 2))


def test_a_failed_factorisation_ends_the_run_at_the_last_good_iterate(put):
    class Failing:
        def iterate(self, problem):
            yield Iterate(cores := problem.start(), 0.5)
            root = namespace(cores[0]).linalg.cholesky(put(np.diag([1.0, -1.0])))
            yield Iterate([*cores[:-1], cores[-1] * root[1, 1]], 0.1)

    with pytest.warns(UserWarning, match="not finite"):
        result = short_run(put, Failing())
    assert (result.status, result.iterations) == (ttrie.Status.DIVERGED, 0)


@pytest.mark.filterwarnings("error")
def test_jax_at_its_default_precision_hashes_and_passes_as_numpy_does():
    jnp = pytest.importorskip("jax.numpy")
    _, indices, values = sampled((6, 7), RANK, 30)
    cores = [core.astype("f4") for core in random_cores((6, 7), RANK, np.random.default_rng(1))]
    found, expected = (
        objective_of(put(indices), put(values.astype("f4")), (6, 7)).part(0, 0.5)
        for put in (jnp.asarray, np.asarray)
    )
    assert digest(found._source) == digest(expected._source)
    assert found.cost([*map(jnp.asarray, cores)]) == pytest.approx(expected.cost(cores), rel=1e-5)


@pytest.mark.filterwarnings("error")
def test_the_default_fills_a_jax_array_at_its_default_precision():
    jnp = pytest.importorskip("jax.numpy")
    table = np.outer(np.arange(1.0, 21), np.arange(1.0, 21))
    table[2, 3] = np.nan
    filled = ttrie.impute(jnp.asarray(table))
    assert fetch(filled, jnp.asarray, np.float32)[2, 3] == pytest.approx(12, rel=1e-3)


def test_autograd_does_not_follow_a_solve():
    torch = pytest.importorskip("torch")
    _, indices, values = sampled(SHAPE, RANK, 160)
    data = ttrie.Observations(indices, torch.tensor(values, requires_grad=True))
    result = ttrie.complete(data, RANK, solver="rcg-quotient", max_iter=1)
    assert not any(core.requires_grad for core in result.tensor.cores)

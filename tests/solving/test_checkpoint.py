"""Saving and resuming runs."""

import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass, field, make_dataclass, replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest

import ttrie
from tests.helpers import STRICT_DEVICE, error, flat, random_cores, sampled, strict
from ttrie._solving import checkpoint, checkpoint_file
from ttrie._solving.stopping import Status
from ttrie.plugin import Iterate, get_solver

SHAPE = (10, 11, 12)
TRUTH, INDICES, VALUES = sampled(SHAPE, 2, 800)
DATA = ttrie.Observations(INDICES, VALUES)
NOISY = ttrie.Observations(*sampled((30, 20), 2, 400, noise=0.1)[1:])
RCG = {"rank": 2, "solver": "rcg-quotient"}
VERSION_1 = Path(__file__).with_name("checkpoint_v1.npz")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.ckpt"


def chunked(indices, values):
    return ttrie.Observations(da.from_array(indices, (300, 3)), da.from_array(values, 300))


def on_device(indices, values):
    return ttrie.Observations(strict(indices), strict(values))


def raising(error, iteration):
    def callback(result):
        if result.iterations == iteration:
            raise error

    return callback


@pytest.mark.parametrize("backend", [ttrie.Observations, chunked, on_device])
def test_ctrl_c_loses_nothing(path, backend):
    data, seen = backend(INDICES, VALUES), []
    with pytest.warns(UserWarning, match="interrupted"):
        first = ttrie.complete(data, checkpoint=path, callback=raising(KeyboardInterrupt, 4), **RCG)
    second = ttrie.complete(data, checkpoint=path, callback=seen.append, tol=1e-6, **RCG)
    assert (first.status, second.status) == (Status.INTERRUPTED, Status.CONVERGED)
    np.testing.assert_array_equal(flat(seen[0].tensor.cores), flat(first.tensor.cores))
    assert [result.iterations for result in seen] == list(range(4, second.iterations + 1))
    assert second.history[:5] == first.history
    assert np.all(np.diff([record.seconds for record in second.history]) > 0)
    assert error(second.tensor, TRUTH) < 1e-5
    assert backend is not on_device or second.tensor.cores[0].device == STRICT_DEVICE
    assert list(path.parent.iterdir()) == [path]


def test_an_error_saves_the_latest_iterate(path):
    with pytest.raises(ZeroDivisionError):
        ttrie.complete(DATA, checkpoint=path, callback=raising(ZeroDivisionError, 3), **RCG)
    assert ttrie.complete(DATA, checkpoint=path, time_limit=0, **RCG).iterations == 3


def test_the_same_call_resumes_after_a_kill(path):
    script = """if True:
        import os, signal, sys, ttrie
        from tests.helpers import sampled
        def die(result):
            if result.iterations == 3:
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        ttrie._solving.checkpoint._PAUSE_PER_WRITE = ttrie._solving.checkpoint._SHORTEST_PAUSE = 0
        data = ttrie.Observations(*sampled((10, 11, 12), 2, 800)[1:])
        ttrie.complete(data, 2, solver="rcg-quotient", checkpoint=sys.argv[1], callback=die)
    """
    child = subprocess.run([sys.executable, "-c", script, path], cwd=Path(__file__).parents[2])
    assert child.returncode == (signal.SIGTERM if os.name == "nt" else -signal.SIGKILL)
    seen = []
    result = ttrie.complete(DATA, checkpoint=path, callback=seen.append, **RCG)
    assert seen[0].iterations == 3
    assert error(result.tensor, TRUTH) < 1e-8


@pytest.mark.parametrize(
    ("solver", "rank"),
    [*((name, 2) for name in ttrie.available_solvers()), ("auto", None), ("rank-increasing", None)],
)
def test_every_solver_goes_on_under_a_higher_limit(path, solver, rank):
    first = ttrie.complete(DATA, rank, solver=solver, checkpoint=path, max_iter=1)
    second = ttrie.complete(DATA, rank, solver=solver, checkpoint=path)
    assert first.status is Status.MAX_ITER
    assert second.history[:2] == first.history
    assert error(second.tensor, TRUTH) < 1e-6


def test_a_finished_run_is_returned_unless_tol_is_lowered(path):
    first, again = (ttrie.complete(DATA, checkpoint=path, tol=1e-3, **RCG) for _ in range(2))
    assert (again.status, again.history) == (Status.CONVERGED, first.history)
    np.testing.assert_array_equal(flat(again.tensor.cores), flat(first.tensor.cores))
    assert ttrie.complete(DATA, checkpoint=path, tol=1e-9, **RCG).history[-1].residual <= 1e-9


@dataclass(frozen=True)
class Reordering:
    problems: list = field(default_factory=list, repr=False)

    def iterate(self, problem):
        self.problems.append(problem)
        yield REORDERED
        yield replace(REORDERED, residual=0.25)


REORDERED = Iterate(
    random_cores((12, 10, 11), 2, np.random.default_rng(0)),
    0.5,
    modes=(2, 0, 1),
    validation_error=np.float32(0.75),
    choices={"smooth": (1,), "by mode": {0: [1.5, np.inf, None]}, "rank": np.int64(2)},
    held_out=(np.arange(3.0), np.ones(3)),
    provisional=True,
)


def test_a_solver_gets_back_all_that_it_yielded(path):
    solver = Reordering()
    ttrie.complete(DATA, solver=solver, checkpoint=path, max_iter=0)
    result = ttrie.complete(DATA, solver=solver, checkpoint=path)
    fresh, resumed = solver.problems
    assert fresh.resumed is None and resumed.objective.shape == SHAPE
    no_arrays = {"cores": (), "held_out": None}
    assert replace(resumed.resumed, **no_arrays) == replace(REORDERED, **no_arrays)
    np.testing.assert_array_equal(resumed.resumed.held_out, REORDERED.held_out)
    np.testing.assert_array_equal(flat(resumed.init), flat(REORDERED.cores))
    assert [record.residual for record in result.history] == [0.5, 0.25]
    assert ttrie.complete(DATA, solver=solver, checkpoint=path).status is Status.STALLED
    assert len(solver.problems) == 2


@pytest.mark.parametrize("backend", [ttrie.Observations, chunked, on_device])
def test_order_chunks_and_library_may_change(path, backend):
    first = ttrie.complete(DATA, checkpoint=path, max_iter=2, **RCG)
    data = backend(INDICES[::-1].copy(), VALUES[::-1].copy())
    assert ttrie.complete(data, checkpoint=path, max_iter=3, **RCG).history[:3] == first.history


def altered(array, change):
    array = array.copy()
    array[17] = change(array[17])
    return array


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("data", {"data": ttrie.Observations(INDICES, altered(VALUES, lambda v: v + 1e-14))}),
        ("data", {"data": ttrie.Observations(altered(INDICES, lambda i: (i + 1) % 9), VALUES)}),
        ("data", {"data": ttrie.Observations(INDICES, np.roll(VALUES, 1))}),
        ("data", {"data": ttrie.Observations(INDICES, 2 * VALUES)}),
        ("data", {"data": ttrie.Observations(INDICES, VALUES.astype(np.float32))}),
        ("data", {"data": ttrie.Observations(INDICES, VALUES, (10, 11, 13))}),
        ("data", {"data": ttrie.Observations(INDICES, VALUES, weights=altered(VALUES**0, np.sin))}),
        ("rank", {"rank": 3}),
        ("solver", {"solver": "rgd-quotient"}),
        ("seed", {"seed": 1}),
        ("init", {"init": ttrie.TensorTrain(random_cores(SHAPE, 2, np.random.default_rng(0)))}),
    ],
)
def test_another_problem_is_refused(path, part, change):
    call = {"data": DATA, "checkpoint": path, "max_iter": 1, **RCG}
    ttrie.complete(**call)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"from a run with other {part}"):
        ttrie.complete(**call | change)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "spoil",
    [
        lambda content: b"a user's notes",
        lambda content: content[: len(content) // 2],
        lambda content: content[:300] + bytes(20) + content[320:],
    ],
    ids=["foreign", "truncated", "overwritten"],
)
def test_a_bad_file_is_refused_and_kept(path, spoil):
    path.write_bytes(content := spoil(VERSION_1.read_bytes()))
    with pytest.raises(ValueError, match="not a ttrie checkpoint, or is damaged"):
        ttrie.complete(DATA, checkpoint=path, **RCG)
    assert path.read_bytes() == content


def test_no_changed_byte_gives_another_error_or_another_run(path):
    ttrie.complete(DATA, checkpoint=path, max_iter=1, **RCG)
    content, whole, refused = path.read_bytes(), checkpoint_file.read(path), 0
    for place in [*range(0, len(content), 7), *range(len(content) - 300, len(content))]:
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x81]) + content[place + 1 :])
        try:
            found = checkpoint_file.read(path)
        except ValueError as problem:
            refused += "is damaged" in str(problem)
        else:
            assert found.run.history == whole.run.history
            np.testing.assert_array_equal(
                flat(found.run.iterate.cores), flat(whole.run.iterate.cores)
            )
    assert refused > len(content) // 10


def test_a_newer_format_is_refused(tmp_path):
    header = np.frombuffer(json.dumps({"version": 3}).encode(), np.uint8)
    np.savez(tmp_path / "new.npz", ttrie_checkpoint=header)
    with pytest.raises(ValueError, match=r"format 3.*upgrade"):
        ttrie.complete(DATA, checkpoint=tmp_path / "new.npz", **RCG)


@dataclass(frozen=True)
class Plain:
    def iterate(self, problem):
        return get_solver("rcg-quotient").iterate(problem)


def exact_data():
    """Return samples of rank 2 that are the same bits on every machine."""
    indices = np.argwhere(np.ones((5, 6, 7)))[np.arange(210) % 11 > 1]
    return ttrie.Observations(indices, indices.sum(axis=1) - 7)


def test_version_1_still_resumes(path):
    shutil.copy(VERSION_1, path)
    seen = []
    result = ttrie.complete(exact_data(), 2, solver=Plain(), checkpoint=path, callback=seen.append)
    assert seen[0].iterations == 3
    assert result.history[-1].residual < 1e-6


@pytest.mark.parametrize("name", ["checkpoint_v1_search.npz", "checkpoint_v2.npz"])
def test_a_stored_search_of_the_default_goes_on_to_the_end(path, name):
    shutil.copy(VERSION_1.with_name(name), path)
    seen = []
    result = ttrie.complete(exact_data(), checkpoint=path, callback=seen.append)
    assert seen[0].iterations == 1 and result.converged
    assert result.tensor.at([[0, 0, 0], [0, 0, 1]]) == pytest.approx([-7, -6])


def test_a_journal_that_took_another_turn_is_followed_only_up_to_there(path):
    whole = ttrie.complete(NOISY, threads=1)
    ttrie.complete(NOISY, threads=1, checkpoint=path, max_iter=4)
    identity, tol, run = checkpoint_file.read(path)
    first, _, *rest = run.iterate.state["journal"]
    iterate = replace(run.iterate, state={"journal": (first, ("retired step", None), *rest)})
    checkpoint_file.write(
        path, checkpoint_file.Snapshot(identity, tol, run._replace(iterate=iterate))
    )
    resumed = ttrie.complete(NOISY, threads=1, checkpoint=path)
    np.testing.assert_allclose(resumed.tensor.full(), whole.tensor.full(), atol=1e-9)


def test_an_option_added_later_keeps_old_files_unless_it_is_set(path):
    later = make_dataclass("Plain", [("gain", float, 1.0)], bases=(Plain,), frozen=True)
    shutil.copy(VERSION_1, path)
    with pytest.raises(ValueError, match="other solver or options"):
        ttrie.complete(exact_data(), 2, solver=later(gain=2.0), checkpoint=path)
    assert ttrie.complete(exact_data(), 2, solver=later(), checkpoint=path).converged


def test_a_failed_write_keeps_the_old_file(path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("no space left")

    ttrie.complete(DATA, checkpoint=path, max_iter=2, **RCG)
    before = path.read_bytes()
    monkeypatch.setattr(checkpoint_file.np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        ttrie.complete(DATA, checkpoint=path, **RCG)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_fast_iterations_are_saved_only_first_and_last(path, monkeypatch):
    saved = []
    monkeypatch.setattr(checkpoint, "_SHORTEST_PAUSE", 3600)
    monkeypatch.setattr(checkpoint, "write", lambda _, s: saved.append(len(s.run.history)))
    ttrie.complete(DATA, checkpoint=path, max_iter=9, **RCG)
    assert saved == [1, 10]


def test_bad_paths_are_refused_before_any_work(tmp_path):
    for bad, kind in [
        (tmp_path, IsADirectoryError),
        (tmp_path / "no" / "fit", FileNotFoundError),
        (True, TypeError),
    ]:
        with pytest.raises(kind, match="checkpoint"):
            ttrie.complete(None, checkpoint=bad)


def test_smooth_names_the_callers_modes_when_init_is_reordered(path):
    cores = random_cores((12, 10, 11), 2, np.random.default_rng(0))
    call = {"init": ttrie.TensorTrain(cores, modes=(2, 0, 1)), "smooth": [0], "checkpoint": path}
    assert ttrie.complete(DATA, max_iter=1, **call).choices["smooth"] == (0,)
    assert checkpoint_file.read(path).run.iterate.choices["smooth"] == (1,)
    assert ttrie.complete(DATA, max_iter=2, **call).choices["smooth"] == (0,)

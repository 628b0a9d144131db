"""The generators and the bookkeeping of the paper's experiments."""

import numpy as np
import pytest

from asv_bench.paper import convergence, functions, problems, recovery


@pytest.mark.parametrize(
    ("shape", "rank"), [((12,) * 3, 5), ((5,) * 6, (1, 3, 5, 10, 5, 3, 1))], ids=["3", "6"]
)
def test_the_generator_has_the_condition_number_asked_for(shape, rank):
    truth, _ = problems.recovery_problem(2, 600, 0, shape, rank)
    spectra = np.concatenate(
        [
            np.linalg.svd(truth.full().reshape(np.prod(shape[:k]), -1), compute_uv=False)[:bond]
            for k, bond in enumerate(truth.rank[1:-1], 1)
        ]
    )
    assert spectra.max() / spectra.min() == pytest.approx(600)
    assert problems.condition_number(truth) == pytest.approx(600)


def test_the_distance_by_cores_is_the_dense_one():
    fit, truth = (problems.recovery_problem(1, None, seed, (6, 7, 8), 2)[0] for seed in (0, 1))
    assert recovery.distance(fit, truth) == pytest.approx(problems.whole_error(fit, truth))


def test_function_fits_are_scored_on_unseen_entries():
    problem = problems.function_problem("exponential", 0.01, 0)
    assert len(problem.observations) == 1600
    assert not set(map(tuple, problem.unseen)) & set(map(tuple, problem.observations.indices))
    assert max(functions.errors("RCG (Q)", "exponential", 0.01, 0)) < 0.02


def test_a_recovery_trial_succeeds_in_the_easiest_cell():
    outcome = recovery.run(recovery.Trial(0, 8, None, "RCG (Q)"), give_up=True)
    assert outcome.error < recovery.SUCCESS
    assert not outcome.given_up


def test_recovery_resumes_and_reruns_only_what_was_given_up(tmp_path, monkeypatch, capsys):
    calls, path = [], tmp_path / "trials.jsonl"

    def run(trial, give_up):
        calls.append(trial)
        stopped = give_up and trial.kappa == 100
        return recovery.Outcome(1.0 if stopped else 1e-4, 9, stopped)

    monkeypatch.setattr(recovery, "run", run)
    arguments = ["--results", str(path), "--methods", "RGD (Q)", "--trials"]
    recovery.main([*arguments, "1", "--give-up"])
    assert "| 1.00 (0.59) | 0.00 (0.42) |" in capsys.readouterr().out
    path.write_text(path.read_text() + "\n[[1, 4, nu")
    page = tmp_path / "page.md"
    page.write_text("Before\n\n| Ours (paper) | old |\n| stale |\n\nAfter\n")
    recovery.main([*arguments, "2", "--page", str(page)])
    assert len(calls) == 8 + 2 + 8
    printed = capsys.readouterr().out
    assert "| RGD (Q) | 2 |" in printed
    assert page.read_text(encoding="utf-8") == f"Before\n\n{printed}\nAfter\n"
    assert not any(outcome.given_up for outcome in recovery.load(path).values())


def test_convergence_draws_its_plot(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(convergence, "METHODS", {"RCG (Q)": "rcg-quotient"})
    convergence.main(["--quick", "--tensors", "kappa-600", "--images", str(tmp_path)])
    assert "OS 20, κ = 600" in capsys.readouterr().out
    assert (tmp_path / "convergence-kappa-600.png").read_bytes().startswith(b"\x89PNG")

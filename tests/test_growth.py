"""The benchmark of growth counts work, so it can be tested: it must tell d from d²."""

import pytest

from asv_bench.cases import Case
from asv_bench.counting import counted, counting_passes, work_of
from asv_bench.exponents import SPARE, exponent
from asv_bench.workloads import Workload
from ttrie._sampling.cpu.program import Program

ORDERS = (4, 8, 16, 32, 64, 128)


def growth_with_the_order():
    work = []
    with counting_passes():
        for order in ORDERS:
            case = Case(*Workload((20,) * order, 3, 500).draw())
            cores = counted(case.start)
            work.append(work_of(lambda: case.objective.cost_gradient(cores)))  # noqa: B023
    return exponent(ORDERS, work)


def test_a_pass_is_linear_in_the_order():
    assert growth_with_the_order() == pytest.approx(1, abs=SPARE)


def test_a_pass_that_builds_each_prefix_anew_is_caught(monkeypatch):
    forward = Program._forward

    def from_the_start(self, block):
        for earlier in range(1, block + 1):
            forward(self, earlier)

    monkeypatch.setattr(Program, "_forward", from_the_start)
    assert growth_with_the_order() == pytest.approx(2, abs=SPARE)


def test_counts_are_those_of_the_textbook():
    (a, b) = counted(Case(*Workload((7, 9), 3, 10).draw()).start)
    assert work_of(lambda: (a[0] @ b[..., 0]) * 2) == 7 * 3 * 9 + 7 * 9

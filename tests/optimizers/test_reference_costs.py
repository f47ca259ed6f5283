"""Each method with a guarantee reaches the best known cost, on one unchanged problem a row."""

import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient

from problems import ChordalBasisProblem, ChordalProblem, L1QuarticProblem, TightSemiNMFProblem
from rmu import (
    ADMM,
    RCG,
    RMU,
    AugmentedLagrangian,
    DirectSearch,
    FractionalProgramming,
    ProjectedGradient,
    SupportSearch,
)
from tests.expected import (
    IONOSPHERE,
    JASPER_BASIS,
    JASPER_CHORDAL,
    JASPER_QUARTIC,
    SAMSON_CHORDAL,
    best_chordal_cost,
)


def assert_reaches(optimizer, problem, best, gap):
    result = optimizer.run(problem)
    assert -1e-6 < problem.cost(result.point) / best - 1 < gap
    assert problem.constraint_violation(result.point) < 1e-8


@pytest.fixture(scope="module")
def chordal(jasper):
    return ChordalProblem(*jasper[:2])


@pytest.fixture(scope="module")
def quartic(jasper):
    return L1QuarticProblem(*jasper[:2], 0.05)


@pytest.fixture(scope="module", params=[1, 2, 3])
def tight(request, ionosphere):
    quarters = request.param
    return TightSemiNMFProblem(ionosphere, 2, quarters * np.pi / 4), IONOSPHERE[2, quarters]


@pytest.mark.parametrize(
    ("optimizer", "gap"),
    [(RMU(), 1e-6), (RMU(accelerate=False), 1e-4), (RCG(), 1e-6), (ProjectedGradient(), 1e-6)],
    ids=str,
)
def test_chordal_on_jasper(chordal, optimizer, gap):
    assert_reaches(optimizer, chordal, JASPER_CHORDAL, gap)


@pytest.mark.parametrize(
    ("optimizer", "gap"),
    [
        (DirectSearch(0, max_iterations=400), 1e-3),
        (ADMM(max_iterations=200), 1e-6),
        (AugmentedLagrangian(RCG(), max_iterations=300), 1e-6),
        (AugmentedLagrangian(ConjugateGradient(), max_iterations=2000), 1e-6),
    ],
    ids=str,
)
def test_the_slower_methods_on_a_sample_of_jaspers_pixels(jasper, optimizer, gap):
    data, basis = jasper[0][:, ::23], jasper[1]
    assert_reaches(optimizer, ChordalProblem(data, basis), best_chordal_cost(data, basis), gap)


def test_chordal_on_samson(samson):
    assert_reaches(RMU(), ChordalProblem(*samson[:2]), SAMSON_CHORDAL, 1e-6)


@pytest.mark.parametrize(
    ("optimizer", "gap"),
    [(RMU(), 2e-3), (RCG(), 5e-3), (DirectSearch(0, max_iterations=400), 2e-2)],
    ids=str,
)
def test_l1_quartic_on_jasper(quartic, optimizer, gap):
    assert_reaches(optimizer, quartic, JASPER_QUARTIC[0.05], gap)


@pytest.mark.parametrize(
    ("optimizer", "gap"),
    [
        (RMU(max_iterations=3000), 1e-3),
        (RCG(), 1e-5),
        (DirectSearch(0, max_iterations=500), 1e-2),
        (AugmentedLagrangian(ConjugateGradient(), max_iterations=2000), 1e-5),
    ],
    ids=str,
)
def test_tight_semi_nmf_on_ionosphere(tight, optimizer, gap):
    assert_reaches(optimizer, *tight, gap)


@pytest.mark.parametrize(
    "optimizer", [RMU(), RCG(), ProjectedGradient(), FractionalProgramming()], ids=str
)
def test_the_basis_step_on_jasper(jasper, optimizer):
    assert_reaches(optimizer, ChordalBasisProblem(jasper[0], jasper[2]), JASPER_BASIS, 1e-6)


@pytest.mark.parametrize(("penalty", "best"), JASPER_QUARTIC.items())
def test_support_search_is_beaten_in_no_column(jasper, penalty, best):
    problem = L1QuarticProblem(*jasper[:2], penalty)
    result = SupportSearch().run(problem)
    assert result.converged
    assert result.cost == pytest.approx(best, rel=1e-6)
    assert not np.any((result.point > 0) & (result.point < 1e-5))
    for rival in (RMU(), RCG(max_iterations=60)):
        theirs = problem.column_costs(rival.run(problem).point)
        assert np.all(problem.column_costs(result.point) <= theirs + 1e-11)

import pytest

from .fuzz import TWINS, check


@pytest.mark.parametrize("first", range(len(TWINS)), ids=[make.__name__ for make in TWINS])
def test_a_problem_and_its_twin_have_one_optimum(first):
    for seed in range(first, 20 * len(TWINS), len(TWINS)):
        kind, status = check(seed)
        assert kind == "hostile" or status == "converged", seed


@pytest.mark.parametrize("seed", [167, 1029, 1197])
def test_seeds_that_once_found_a_false_gap(seed):
    assert check(seed)[0] == "hostile"


@pytest.mark.parametrize("seed", [3369, 7047, 8785, 9599, 9867, 11580, 16043, 16987])
def test_seeds_that_once_outran_the_allowance(seed):
    assert check(seed)[1] != "diverged"


@pytest.mark.parametrize("seed", [466, 646, 696, 946])
def test_seeds_on_which_a_constant_column_once_stalled(seed):
    assert check(seed) == ("ordinary", "converged")

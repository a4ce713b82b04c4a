import pytest

from .fuzz import check


@pytest.mark.parametrize("first", range(100, 400, 100))
def test_random_models(first):
    for seed in range(first, first + 100):
        kind, status = check(seed)
        assert kind == "hostile" or status == "converged", seed


def test_groups_that_reach_the_edge_by_turning_do_not_stall_the_steps():
    assert check(1091) == ("ordinary", "converged")


@pytest.mark.parametrize("seed", [6014, 8352, 11580, 13669, 14019])
def test_seeds_at_the_edges_of_cox_and_tweedie(seed):
    assert check(seed)[0] == "hostile"


@pytest.mark.parametrize("seed", [10408, 12916, 14952, 18792])
def test_bounds_may_hold_more_non_zeros_than_there_are_rows(seed):
    assert check(seed) == ("ordinary", "converged")

import pytest

from ..fuzz import check, check_large, check_path


@pytest.mark.parametrize("first", range(0, 600, 100))
def test_random_problems(first):
    for seed in range(first, first + 100):
        kind, status = check(seed)
        assert kind == "hostile" or status == "converged", seed


@pytest.mark.parametrize("seed", [1166, 2201, 2890])
def test_seeds_that_once_found_a_fault(seed):
    assert check(seed)[1] != "max_iter"


@pytest.mark.parametrize(("check_one", "count"), [(check_large, 300), (check_path, 150)])
def test_the_methods_for_large_problems(check_one, count):
    for seed in range(count):
        kind, status = check_one(seed)
        assert kind == "hostile" or status == "converged", seed


@pytest.mark.parametrize("seed", [487, 9410])
def test_a_loop_that_follows_rounding_is_undone(seed):
    assert check_large(seed)[1] == "converged"


@pytest.mark.parametrize(
    ("check_one", "seed"), [(check_large, 2198), (check_large, 7461), (check, 38335)]
)
def test_seeds_with_far_more_non_zeros_than_rows(check_one, seed):
    assert check_one(seed)[1] in ("converged", "precision")

import pytest
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.uncertainty import processes


def test_samples_follow_the_process_and_the_seed():
    walk = processes.random_walk(4, name="d", level=100, deviation=3, points=None)
    table = processes.sample(walk, 4000, seed=1)
    assert table.columns.tolist() == [1, 2, 3, 4]
    assert table.var().tolist() == pytest.approx([0, 9, 18, 27], rel=0.1)
    assert table.equals(processes.sample(walk, 4000, seed=1))
    assert not table.equals(processes.sample(walk, 4000, seed=2))


def test_several_processes_are_drawn_together():
    demand = processes.independent(3, name="d", mean=5, deviation=1)
    table = processes.sample({"now": demand, "later": processes.lagged(demand)}, 5)
    assert table.loc["now"][1].equals(table.loc["later"][2])


def test_a_rare_negative_outcome_is_found():
    walk = processes.random_walk(40, name="d", level=100, deviation=2)
    check = processes.can_go_negative(walk)
    # The worst step is -3.159, and 32 of them pass 100.
    assert (check.negative, check.period) == (True, 33)
    assert walk[32].evaluate(check.outcome) == pytest.approx(check.value)
    assert "in period 33" in str(check)


def test_a_normal_can_always_go_negative():
    assert processes.can_go_negative(scm.Continuous(stats.norm(100, 5), period=1)).negative is True
    assert processes.can_go_negative(scm.Continuous(stats.gamma(2), period=1) ** 3 + 1).negative is False


def test_what_intervals_cannot_prove_is_enumerated_or_left_open():
    few, many = scm.Discrete([1, 2, 3], period=1), scm.Continuous(stats.uniform(1, 2), period=1)
    assert not processes.can_go_negative(few * few - few)
    undecided = processes.can_go_negative(many * many - many + 0.1)
    assert undecided and undecided.negative is None


def test_bad_input():
    for process in ([], [1, "2"], {"a": [1], "b": [1, 2]}):
        with pytest.raises(scm.ModelError):
            processes.sample(process)

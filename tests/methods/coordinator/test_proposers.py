import pytest
from cases import newsvendor
from scipy import stats

import pyomo_scm as scm
from pyomo_scm.archive.records import record
from pyomo_scm.methods.coordinator import registry
from pyomo_scm.policies.controller import Decision


@record("fractile", "quantity")
class Fractile:
    name = "fractile"

    def __init__(self, quantity):
        self.quantity = quantity

    def decide(self, situation):
        return Decision(situation.nodes.upper.clip(0, self.quantity))


class Fractiles:
    def propose(self, now):
        if now.occasion == "start":
            yield Fractile(80 / now.benders.part.lift.max())


def test_a_new_kind_of_policy_competes_and_is_saved_with_one_line_in_the_registry(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "PROPOSERS", [registry.Replanning, Fractiles])
    result = scm.solve(newsvendor(scm.Continuous(stats.uniform(0, 100), period=2)), iteration_limit=0)
    assert result.details["policy"] == "fractile"
    result.policy.save(tmp_path / "policy")
    assert scm.load_policy(tmp_path / "policy").start().step()["order"] == pytest.approx(80)

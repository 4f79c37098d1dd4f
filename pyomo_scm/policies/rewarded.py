"""A policy that was made for other profits than the true ones, as when sales earn a reward to meet a fill rate."""

from __future__ import annotations

from pyomo_scm.archive.records import record
from pyomo_scm.policies.controller import Controller, Decision, Situation, clip_capacities
from pyomo_scm.program.problem import Part


@record("rewarded", "part policy")
class Rewarded:
    """`part` differs from the true one in its profits alone."""

    def __init__(self, part: Part, policy: Controller) -> None:
        self.part, self.policy, self.name = part, policy, policy.name

    def decide(self, situation: Situation) -> Decision:
        stage, positions = self.part.stages[situation.period], situation.positions
        outputs = stage.outputs(positions, stage.transition.monomials(situation.seen[-1]))
        clip_capacities(stage, outputs)
        return self.policy.decide(
            Situation(situation.period, situation.seen, positions, outputs, stage.realise(positions, outputs))
        )

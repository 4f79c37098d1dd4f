"""The kinds of policy that compete with the cuts' own, and the kinds of bound that are trained before the cuts'."""

from collections.abc import Callable, Iterator

from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.methods.coordinator.proposers import Blends, Proposer, Replanning, SafetyStocks
from pyomo_scm.methods.relaxations.clusters import clusterings
from pyomo_scm.methods.relaxations.dual_policy.bound import dual_policies
from pyomo_scm.methods.relaxations.echelons import echelons
from pyomo_scm.methods.relaxations.ladder import Ladder
from pyomo_scm.methods.relaxations.narrower import narrowings
from pyomo_scm.methods.relaxations.relaxation import Relaxation

# Each part makes one of each, and asks them in this order.
PROPOSERS: list[Callable[[], Proposer]] = [SafetyStocks, Replanning, Blends]

# From the quickest to the tightest. Each is given the whole part's trainer, and its easier versions.
RELAXATIONS: list[Callable[[Trainer, Ladder], Iterator[Relaxation]]] = [
    echelons,
    dual_policies,
    clusterings,
    narrowings,
]

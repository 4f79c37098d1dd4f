"""The kinds of policy that compete with the cuts' own, and the kinds of bound that are trained before the cuts'."""

from collections.abc import Callable, Iterator

from pyomo_scm.methods.benders.trainer import Trainer
from pyomo_scm.methods.coordinator.proposers import Blends, Proposer, Replanning, SafetyStocks
from pyomo_scm.methods.relaxations.clusters import clusterings
from pyomo_scm.methods.relaxations.pooling import pooling
from pyomo_scm.methods.relaxations.relaxation import Relaxation
from pyomo_scm.program.problem import Part

# Each part makes one of each, and asks them in this order.
PROPOSERS: list[Callable[[], Proposer]] = [SafetyStocks, Replanning, Blends]

# From the quickest to the tightest. Each is given the whole part's trainer, and the part pooled as far as it can be.
RELAXATIONS: list[Callable[[Trainer, Part], Iterator[Relaxation]]] = [clusterings, pooling]

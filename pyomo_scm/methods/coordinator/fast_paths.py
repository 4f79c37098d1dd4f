"""Which of the solver's fast paths a model gets, and what rules one out. Each answer starts with "yes" or "no"."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from pyomo_scm.engines.checked import DENSE_COLUMNS, uses_dense
from pyomo_scm.engines.engine import EngineName, StageMatrix
from pyomo_scm.errors import listing
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.trust_region import FEW_STATES
from pyomo_scm.methods.relaxations.dual_policy.bound import market_of
from pyomo_scm.methods.relaxations.item_flows import ItemFlows
from pyomo_scm.methods.relaxations.ladder import Ladder
from pyomo_scm.methods.relaxations.relaxation import NARROW
from pyomo_scm.policies.safety_stock.duties import duties_of
from pyomo_scm.policies.safety_stock.structure import Structure
from pyomo_scm.program.folding import folded, seen_entries
from pyomo_scm.program.problem import Part

PLAN, ENGINE, MEANS, RELAXATIONS = "safety-stock plan", "dense engine", "mean-value bound", "relaxations"
NO_NEED = "no need"
SMALL_TREE = f"{NO_NEED}: the tree is small enough to walk"


def fast_paths(part: Part, ladder: Ladder, ruled_out: Mapping[str, str]) -> dict[str, str]:
    """For one part. `ruled_out` has the answers that the run itself has settled, as by an option."""
    answers = {
        PLAN: lambda: _plan(part),
        ENGINE: lambda: _engine(part),
        MEANS: lambda: _means(part),
        RELAXATIONS: lambda: _relaxations(ladder),
    }
    return {name: ruled_out.get(name) or answer() for name, answer in answers.items()}


def ruled_out_by(options: BendersOptions, engine: EngineName) -> dict[str, str]:
    """What these options, and the engine that was used, switch off."""
    needs: dict[str, dict[str, object]] = {
        PLAN: {"stabilise": True, "risk": None},
        ENGINE: {"engine": "auto" if options.engine == "auto" else "dense"},
        MEANS: {"floor": True},
        RELAXATIONS: {"decompose": True, "risk": None, "sampling": "fixed", "periods_per_stage": 1},
    }
    found = {} if engine == "dense" else {ENGINE: "no: HiGHS was quicker than waiting for the kernels, or they failed"}
    for name, needed in needs.items():
        for option, value in needed.items():
            if getattr(options, option) != value:
                found[name] = f"no: {option}={getattr(options, option)!r}"
    return found


def together(parts: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """The parts' answers as one: any that says more than "yes", and else "yes" if a part has a use for it."""
    found: dict[str, list[str]] = {}
    for answers in parts:
        for name, answer in answers.items():
            found.setdefault(name, []).append(answer)
    return {
        name: min(answers, key=lambda answer: (answer.startswith(NO_NEED), answer == "yes", answer.startswith("yes")))
        for name, answers in found.items()
    }


def suits_a_plan(part: Part) -> bool:
    """A plan that may need repair on most rows may be no plan at all. Integers need one, to weigh fixed costs."""
    return bool(len(part.flat.integers)) or 2 * len(_repaired_rows(part)) <= len(part.flat.rhs)


def _repaired_rows(part: Part) -> list[int]:
    return list(np.flatnonzero(duties_of(Structure(part.flat, part.nearest_plan)).row_penalty))


def _plan(part: Part) -> str:
    flat = part.flat
    if not part.states:
        return f"{NO_NEED}: no period leaves anything to a later one"
    rows = [flat.describe_row(i) for i in _repaired_rows(part)]
    if part.states <= FEW_STATES and not suits_a_plan(part):
        return f"{NO_NEED}: it might break most rows, and cuts alone are quick up to {FEW_STATES} states"
    rows += [f"the lower bound of {flat.describe_column(j)}" for j in np.flatnonzero(flat.lower > 0).tolist()]
    return f"yes, but a linear program repairs it wherever it breaks {listing(rows, most=3)}" if rows else "yes"


def _engine(part: Part) -> str:
    left = [stage for stage in part.stages if not uses_dense(StageMatrix.of(stage), "dense")]
    if not left:
        return "yes"
    widest = max(left, key=lambda stage: len(stage.profit))
    return f"no: period {widest.period} has {len(widest.profit):,} columns, and it takes {DENSE_COLUMNS}"


def _means(part: Part) -> str:
    flat = folded(part.flat)
    seen = [f"the cost of {flat.describe_column(j)}" for j in flat.random_profit]
    seen += [f"the coefficient of {flat.column_names[j]!r} in {flat.describe_row(i)}" for i, j in seen_entries(flat)]
    if not seen:
        return "yes" if np.isfinite(part.bound) else "no: the rows cannot all hold on means"
    if np.isfinite(part.bound):
        return f"yes, but it is loose, since these are seen before deciding: {listing(seen, most=2)}"
    return f"no: these are seen before deciding, and nothing limits them at their best: {listing(seen, most=2)}"


def _relaxations(ladder: Ladder) -> str:
    if ladder.part.states <= NARROW:
        return f"{NO_NEED}: one pool of cuts is quicker up to {NARROW} states"
    if market_of(ladder.priced) is not None:
        return "yes"
    part = ladder.separable.part
    obstacle = ItemFlows.of(part) if part.states > NARROW else None
    return f"no: {obstacle}" if isinstance(obstacle, str) else "yes"

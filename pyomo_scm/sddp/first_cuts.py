"""Initial Jensen cuts, from the duals of the mean-value problem, so nobody has to guess a bound.

Fixed row prices that are dual feasible in every outcome give a valid cut at every stage (Jensen's inequality).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_scm.arrays import Floats
from pyomo_scm.errors import ModelError, UnboundedError, listing
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.folding import passing
from pyomo_scm.program.highs import HighsProgram, elastic
from pyomo_scm.program.lookahead import Lookahead
from pyomo_scm.program.problem import Part
from pyomo_scm.program.staged import Stage
from pyomo_scm.sddp.outcome_cuts import outcome_cuts
from pyomo_scm.sddp.sample import Sample

_DUAL_TOLERANCE = 1e-7  # HiGHS's loosest, which a retried solve may have used


def check_signs(stages: Sequence[Stage]) -> None:
    """The first cuts take a random coefficient at its best, which needs the sign of its variable.

    Only one whose upper bound is random, and may be negative, has not been split by sign.
    """
    for stage in stages:
        signed = [j for j in (*stage.random_profit, *stage.random_matrix[:, 1]) if stage.lower[j] < 0]
        if signed:
            raise ModelError(
                f"Benders needs {stage.column_names[signed[0]]!r} in period {stage.period}, which has a random "
                "coefficient, to have no random upper bound that can be negative. Write that bound as a constraint."
            )


class FirstCuts(NamedTuple):
    cuts: list[Floats]  # two for each stage
    are_local: bool  # whether they may fail at states that this part cannot reach


def first_cuts(part: Part, samples: Sequence[Sample], *, floor: bool = True) -> FirstCuts:
    """From the mean-value prices, and from the least prices to limit flat directions.

    Without `floor`, both are the second. If there are no such prices, each outcome gets its own.
    """
    try:
        return FirstCuts(_from_fixed_prices(part, samples, floor), are_local=False)
    except UnboundedError:
        if (cuts := outcome_cuts(part, samples)) is None:
            raise
        return FirstCuts(cuts, are_local=any(len(sample.chances) > 1 for sample in samples))


def _from_fixed_prices(part: Part, samples: Sequence[Sample], floor: bool) -> list[Floats]:
    stages, outputs = part.stages, favourable_outputs(part, samples)
    least = _cuts_from_prices(stages, samples, outputs, [np.zeros(len(stage.rhs)) for stage in stages])
    least = least or _cuts_from_prices(stages, samples, outputs, _least_prices(part, outputs))
    jensen = _cuts_from_prices(stages, samples, outputs, _mean_value_prices(part, outputs)) if floor else least
    if jensen is None:
        raise _unbounded(part.flat)
    return [np.vstack(pair) for pair in zip(jensen, least or jensen, strict=True)]


def favourable_outputs(part: Part, samples: Sequence[Sample]) -> list[Floats]:
    """Mean outputs, but with the best of each cost and coefficient that is seen before a real decision.

    A column that takes all that arrives keeps its means, since its input's price can follow each outcome.
    Where they depend on a Markov state, the best state is taken.
    """
    features, found, passes = np.ones(1), [], list(passing(part.flat))
    for t, (stage, sample) in enumerate(zip(part.stages, samples, strict=True)):
        columns = part.flat.columns_of(t).start + np.concatenate([stage.random_profit, stage.random_matrix[:, 1]])
        seen, coefficients = (
            np.flatnonzero(~np.isin(columns, passes)),
            slice(stage.layout.profit.start, stage.layout.inflow.stop),
        )
        outputs = stage.transition.apply(features[None], sample.mean_monomials[None])[0]
        if outputs[coefficients].size:  # else `output_map`, which is large and cached, need not be built
            every = (sample.output_map @ features).reshape(len(sample.values), -1)[:, coefficients]
            best = (sample.chances @ every).max(axis=0)
            best[seen] = every[:, seen].max(axis=0)
            outputs[coefficients] = best
        found.append(outputs)
        features = outputs[stage.layout.features]
    return found


def _mean_value_prices(part: Part, outputs: list[Floats]) -> list[Floats]:
    fixed = not part.flat.random_matrix and not part.flat.random_profit
    if not fixed or (solution := part.mean_solution) is None:
        program = Lookahead(part.stages, outputs).program
        solver = program.to_highs(presolve=True)
        if solver.solve() != "optimal":
            # Prices need only be dual feasible; training then names any rows that cannot hold.
            penalty = np.full(len(program.rhs), 1e3)
            solver = elastic(program.profit, program.lower, program.upper, program.matrix, program.rhs, penalty)
            if solver.solve() != "optimal":
                raise _unbounded(part.flat)
        solution = solver.solution()
    return [solution.row_prices[part.flat.rows_of(t)].clip(0) for t in range(len(part.stages))]


def _least_prices(part: Part, outputs: list[Floats]) -> list[Floats]:
    """The dual feasible prices with the least sum: those of a free unit in each row, with no limited column."""
    program = Lookahead(part.stages, outputs).program
    lower, upper = (np.where(np.isinf(bound), bound, 0.0) for bound in (program.lower, program.upper))
    solver = HighsProgram(program.profit, lower, upper, program.matrix, -np.ones(len(program.rhs)), presolve=True)
    if solver.solve() != "optimal":
        raise _unbounded(part.flat)
    return np.split(solver.solution().row_prices.clip(0), program.rows[1:-1])


def _cuts_from_prices(
    stages: Sequence[Stage], samples: Sequence[Sample], outputs: list[Floats], prices: list[Floats]
) -> list[Floats] | None:
    """The dual objective of the stages after each one, as a function of the state; None if it is infinite."""
    cuts = [np.zeros(stages[-1].width_out)]
    for stage, sample, output, row_prices in reversed(list(zip(stages, samples, outputs, prices, strict=True))):
        profit = stage.profit.copy()
        profit[stage.random_profit] = output[stage.layout.profit]
        matrix = stage.matrix_at(output[stage.layout.matrix])
        margin = profit + row_prices @ matrix + cuts[-1][: stage.states_out] @ stage.produce
        bound = np.where(margin > 0, stage.upper, stage.lower)
        if (np.isinf(bound) & (np.abs(margin) > _DUAL_TOLERANCE)).any():
            return None
        bound[np.isinf(bound)] = 0.0
        bound[stage.random_upper[margin[stage.random_upper] > 0]] = 0.0
        rhs = stage.rhs.copy()
        rhs[stage.random_rhs] = 0.0
        rows = output[None], sample.mean_monomials[None], row_prices[None], margin.clip(0)[None], cuts[-1][None]
        cuts.append(stage.incoming_slopes(*rows)[0])
        cuts[-1][stage.states_in] += margin @ bound - row_prices @ rhs
    return cuts[-2::-1]


def _unbounded(flat: FlatProgram) -> UnboundedError:
    columns = [j for j in (*flat.random_profit, *(j for _, j in flat.random_matrix)) if np.isinf(flat.upper[j])]
    names = listing(dict.fromkeys(repr(flat.column_names[j]) for j in sorted(columns))) or "sales"
    return UnboundedError(
        f"The objective is unbounded when random costs and quantities are at their best. Give {names} a capacity."
    )

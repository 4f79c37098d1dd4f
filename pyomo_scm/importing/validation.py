"""A policy on the validation scenarios of a StochOptFormat file."""

from __future__ import annotations

import hashlib
import json
import math
from typing import Any

import pandas as pd

from pyomo_scm.archive.atomic import FilePath, replacing
from pyomo_scm.errors import InfeasibleError, ModelError
from pyomo_scm.formats.stochoptformat.graph import Scenario
from pyomo_scm.formats.text_file import read_bytes
from pyomo_scm.importing.model import ATTRIBUTE, Origin, keys_of
from pyomo_scm.results.policy import Policy
from pyomo_scm.results.result import Result


def evaluate_scenarios(policy_or_result: Policy | Result, model: Any) -> pd.DataFrame:
    """Run a policy on the validation scenarios of a model from `read_stochoptformat`.

    A row for each scenario and period has the `node`, its own `objective` with no discount, and the `primal` values.
    """
    policy = policy_or_result.policy if isinstance(policy_or_result, Result) else policy_or_result
    if not isinstance(policy, Policy):
        raise ModelError(f"Expected a policy or the result of solve, not {type(policy).__name__}.")
    if (origin := getattr(model, ATTRIBUTE, None)) is None:
        raise ModelError("Only a model from read_stochoptformat has validation scenarios.")
    rows = []
    for k, scenario in enumerate(origin.graph.scenarios, 1):
        try:
            rows += [(k, *visit) for visit in _visits(policy, origin, scenario)]
        except InfeasibleError as error:
            raise InfeasibleError(f"Validation scenario {k}: {error}") from None
    return pd.DataFrame(rows, columns=["scenario", "period", "node", "objective", "primal"])


def _visits(policy: Policy, origin: Origin, scenario: Scenario) -> list[tuple[Any, ...]]:
    run, decided, found = policy.start(), dict[str, float](), []
    periods = zip(scenario, origin.graph.layers, origin.chances, origin.columns, strict=False)
    for t, ((name, support), layer, chance, columns) in enumerate(periods, 1):
        decided |= run.step(chance.seen(name, support))
        subproblem, primal = next(node.subproblem for node in layer.nodes if node.name == name), dict(support)
        for variable, key in keys_of(subproblem).items():
            # A variable that nothing uses is as near 0 as it may be.
            column, (lower, upper) = columns[key], subproblem.bounds[variable]
            primal[variable] = decided.get(column, min(max(0.0, lower), upper)) if isinstance(column, str) else column
        objective = sum(
            weight * math.prod(primal[factor] for factor in (*product, variable) if factor is not None)
            for variable, terms in subproblem.objective.items()
            for product, weight in terms.items()
        )
        found.append((t, name, objective + 0.0, primal))
    return found


def write_evaluation(table: pd.DataFrame, problem: FilePath, path: FilePath) -> None:
    """As the format's own kind of result file."""
    scenarios = [rows[["objective", "primal"]].to_dict("records") for _, rows in table.groupby("scenario")]
    document = {"problem_sha256_checksum": hashlib.sha256(read_bytes(problem)).hexdigest(), "scenarios": scenarios}
    with replacing(path) as file:
        file.write(json.dumps(document).encode())

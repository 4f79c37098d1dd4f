"""Saving and resuming training. A checkpoint is a policy file that also holds the state of each part's trainer."""

from __future__ import annotations

import hashlib
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_scm.archive.atomic import check_writable
from pyomo_scm.archive.records import damage_reported
from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.errors import FormatError, ScmWarning
from pyomo_scm.formats.source_data import source_to_data
from pyomo_scm.methods.benders.cutter import Cutter
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.sample import OUTCOMES, Sample
from pyomo_scm.methods.benders.timeline import Timeline
from pyomo_scm.methods.benders.trainer import Bound, Trainer
from pyomo_scm.methods.coordinator.parts import Parts
from pyomo_scm.methods.coordinator.sampled_part import SampledPart
from pyomo_scm.methods.coordinator.tree_part import TreePart
from pyomo_scm.methods.outcome import playbook_of
from pyomo_scm.policies.controller import Piece
from pyomo_scm.policies.files import FORMAT, read_policy, write_policy
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.problem import Problem
from pyomo_scm.running.job import Job
from pyomo_scm.uncertainty.polynomial import evaluate

_PROGRESS = ("iteration", "outcomes", "cut_bound", "other_bound")


@dataclass
class Saved:
    """One part's training, as a checkpoint holds it."""

    piece: Piece
    state: dict[str, Any]
    timeline: Timeline
    samples: list[Sample]
    pools: list[CutPool]

    def restore(self, benders: Trainer) -> None:
        benders.iteration, benders.outcomes, bound, other = (self.state[name] for name in _PROGRESS)
        old = benders.cutter
        benders.use(Cutter(old.stages, self.samples, self.pools, old.engine, old.risk, old.regimes))
        benders.cut_bound, benders.other_bound = bound, Bound(*other)
        if benders.outcomes > (benders.options.outcomes or OUTCOMES):  # the bound may be a smaller sample's
            benders.earlier_bound, benders.cut_bound = bound, math.inf
            benders.update_bound()


class Checkpoints:
    """A failed write never ends training: it leaves the last good file, a warning, and a note in the result."""

    def __init__(self, problem: Problem, options: BendersOptions, job: Job) -> None:
        self._problem, self._options, self._job = problem, options, job
        self._saved_at = job.elapsed
        self.iteration = 0  # where a resumed run starts
        self.failures: list[str] = []
        if options.checkpoint is not None and job.team.rank == 0:
            check_writable(options.checkpoint)
            for source in (source for shocks in problem.model.flat.shocks for source in shocks.sources):
                source_to_data(source)

    def save_if_due(self, parts: Parts, iteration: int) -> None:
        if self._job.elapsed - self._saved_at >= self._options.checkpoint_seconds:
            self.save(parts, iteration)

    def save(self, parts: Parts, iteration: int) -> None:
        if self._options.checkpoint is None or self._job.team.rank:
            return
        playbook = playbook_of(self._problem, [part.piece() for part in parts.all])
        training = {
            "iteration": iteration,
            "settings": self._settings(),
            "parts": [_state(part) for part in parts.all],
        }
        try:
            write_policy({"playbook": playbook, "training": training}, self._options.checkpoint)
        except FormatError as error:
            self.failures.append(f"A checkpoint was not saved. {error}")
            warnings.warn(self.failures[-1], ScmWarning, stacklevel=2)
        self._saved_at = self._job.elapsed

    def resumed(self) -> list[Saved]:
        """The saved parts, or none if not resuming."""
        if (path := self._options.resume) is None:
            return []
        content, model = read_policy(path), self._problem.model
        if "training" not in content:
            raise FormatError(f"Cannot resume from {path}: it is a saved policy, not a checkpoint.")
        with damage_reported(path, FORMAT):
            playbook, training = content["playbook"], content["training"]
            if difference := _difference(playbook.flat, model.flat) or (playbook.offset != model.offset and "profit"):
                raise FormatError(f"Cannot resume from {path}: it is for a different model, with other {difference}.")
            for name, value in self._settings().items():
                if training["settings"][name] != value:
                    raise FormatError(
                        f"Cannot resume from {path}: it was made with {name}={training['settings'][name]}."
                    )
            self.iteration = training["iteration"]
            for piece in playbook.pieces:
                piece.part.origin = model.flat
            return [_saved(piece, state) for piece, state in zip(playbook.pieces, training["parts"], strict=True)]

    def _settings(self) -> dict[str, Any]:
        """The options that change what a cut means. A risk measure is known by how it weighs some profits."""
        options, risk = self._options, None
        if options.risk is not None:
            weights = np.round(options.risk.weights(np.arange(97.0), np.full(97, 1 / 97)), 9) + 0.0
            risk = f"{type(options.risk).__name__} ({hashlib.sha256(weights.tobytes()).hexdigest()[:8]})"
        names = ("sampling", "outcomes", "periods_per_stage", "reduce")
        return {"risk": risk} | {name: getattr(options, name) for name in names}


def _state(part: SampledPart | TreePart) -> dict[str, Any]:
    benders, timeline, cutter = part.benders, part.benders.timeline, part.benders.cutter
    progress = benders.iteration, benders.outcomes, min(benders.cut_bound, benders.earlier_bound), benders.other_bound
    return dict(zip(_PROGRESS, progress, strict=True)) | {
        "policy_name": part.policy_name,
        "timeline": [timeline.part, timeline.deciding, timeline.feature_maps],
        "samples": [[sample.values, sample.probabilities, sample.complete] for sample in cutter.samples],
        "pools": [[p.cuts, p.weights, p.origins[: p.count], p.last_used[: p.count], p.reasons] for p in cutter.pools],
        "cuts_made": [pool.made for pool in cutter.pools],
    }


def _saved(piece: Piece, state: dict[str, Any]) -> Saved:
    timeline, pools = Timeline(piece.part, *state["timeline"]), []
    for stage, own, saved in zip(timeline.part.stages, timeline.part.regimes, state["pools"], strict=True):
        cuts, weights, origins, last_used, reasons = saved
        pools.append(pool := CutPool(stage.states_out, cuts[:0], keys=own.keys(stage)))
        pool.add(cuts, weights=weights, origins=origins, reasons=list(map(tuple, reasons)))
        pool.last_used[: pool.count] = last_used
    # Version 1 did not count the cuts made.
    for pool, made in zip(pools, state.get("cuts_made", []), strict=False):
        pool.made = made
    samples = [Sample.of(stage, *saved) for stage, saved in zip(timeline.part.stages, state["samples"], strict=True)]
    return Saved(piece, {name: state[name] for name in _PROGRESS}, timeline, samples, pools)


def _difference(saved: FlatProgram, current: FlatProgram) -> str | None:
    """What differs between two programs, if anything. Polynomials are compared at a few arbitrary points."""

    def numbers(flat: FlatProgram) -> dict[str, Any]:
        rng, sources = np.random.default_rng(0), [source for shocks in flat.shocks for source in shocks.sources]
        levels = (np.arange(64) + 0.5) / 64
        points = {
            name: source.magnitude(name) * rng.uniform(0.5, 1.5, 3) for source in sources for name in source.names
        }
        random: tuple[dict[Any, Any], ...] = (
            flat.random_profit,
            flat.random_upper,
            flat.random_rhs,
            flat.random_matrix,
        )
        matrix = flat.matrix.sorted_indices()
        return {
            "costs": [flat.profit],
            "capacities or demands": [flat.lower, flat.upper],
            "integer variables": [flat.integers],
            "quantities or rows": [flat.rhs, flat.row_period, matrix.indptr, matrix.indices, matrix.data],
            "distributions": [
                np.append(s.at_quantiles(levels), [s.period, *s.probabilities, *s.table.ravel()]) for s in sources
            ],
            "random quantities": [
                np.append(k, *evaluate([group[k]], points)) for group in random for k in sorted(group)
            ],
        }

    if saved.column_names != current.column_names or not np.array_equal(saved.column_period, current.column_period):
        return "productions or periods"
    if [shocks.names for shocks in saved.shocks] != [shocks.names for shocks in current.shocks]:
        return "random variables"
    for (what, old), new in zip(numbers(saved).items(), numbers(current).values(), strict=True):
        if len(old) != len(new) or any(
            a.shape != b.shape or not np.allclose(a, b, 1e-11, 0) for a, b in zip(old, new, strict=True)
        ):
            return what
    return None

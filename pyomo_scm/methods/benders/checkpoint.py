"""Saving and resuming training. A checkpoint is a policy file that also holds the state of each part's trainer."""

from __future__ import annotations

import hashlib
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_scm.engines.cuts import CutPool
from pyomo_scm.errors import FormatError, ScmWarning
from pyomo_scm.formats.atomic import check_writable
from pyomo_scm.formats.policy_file import damage_reported, read_archive, write_archive
from pyomo_scm.formats.source_data import source_to_data
from pyomo_scm.methods.benders.cutter import Cutter
from pyomo_scm.methods.benders.options import BendersOptions
from pyomo_scm.methods.benders.path_trainer import PathTrainer
from pyomo_scm.methods.benders.sample import Sample
from pyomo_scm.methods.benders.timeline import Timeline
from pyomo_scm.methods.benders.trainer import OUTCOMES
from pyomo_scm.methods.benders.tree_trainer import TreeTrainer
from pyomo_scm.methods.outcome import playbook_of
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.program.problem import Problem
from pyomo_scm.results.controller import Piece
from pyomo_scm.running.job import Job
from pyomo_scm.uncertainty.polynomial import evaluate

PartTrainer = TreeTrainer | PathTrainer


@dataclass
class Saved:
    """One part's training, as a checkpoint holds it."""

    piece: Piece
    policy_name: str
    timeline: Timeline
    samples: list[Sample]
    pools: list[CutPool]
    iteration: int
    outcomes: int
    cut_bound: float
    other_bound: tuple[float, bool]


def restore(trainer: PartTrainer, saved: Saved) -> None:
    trainer.iteration, trainer.outcomes, trainer.cut_bound = saved.iteration, saved.outcomes, saved.cut_bound
    old = trainer.cutter
    trainer.other_bound = saved.other_bound
    trainer.use(Cutter(old.stages, saved.samples, saved.pools, old.engine, old.risk))
    if saved.outcomes > (trainer.options.outcomes or OUTCOMES):  # the bound may be a smaller sample's
        trainer.earlier_bound, trainer.cut_bound = saved.cut_bound, math.inf
        trainer.update_bound()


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

    def save_if_due(self, trainers: Sequence[PartTrainer], iteration: int) -> None:
        if self._job.elapsed - self._saved_at >= self._options.checkpoint_seconds:
            self.save(trainers, iteration)

    def save(self, trainers: Sequence[PartTrainer], iteration: int) -> None:
        if self._options.checkpoint is None or self._job.team.rank:
            return
        playbook = playbook_of(self._problem, [trainer.piece() for trainer in trainers])
        training = {
            "iteration": iteration,
            "settings": self._settings(),
            "parts": [_state(trainer) for trainer in trainers],
        }
        try:
            write_archive({"playbook": playbook, "training": training}, self._options.checkpoint)
        except FormatError as error:
            self.failures.append(f"A checkpoint was not saved. {error}")
            warnings.warn(self.failures[-1], ScmWarning, stacklevel=2)
        self._saved_at = self._job.elapsed

    def resumed(self) -> list[Saved]:
        """The saved parts, or none if not resuming."""
        if (path := self._options.resume) is None:
            return []
        content, model = read_archive(path), self._problem.model
        if "training" not in content:
            raise FormatError(f"Cannot resume from {path}: it is a saved policy, not a checkpoint.")
        with damage_reported(path):
            playbook, training = content["playbook"], content["training"]
            if difference := _difference(playbook.flat, model.flat) or (playbook.offset != model.offset and "profit"):
                raise FormatError(f"Cannot resume from {path}: it is for a different model, with other {difference}.")
            for name, value in self._settings().items():
                if training["settings"][name] != value:
                    raise FormatError(
                        f"Cannot resume from {path}: it was made with {name}={training['settings'][name]}."
                    )
            self.iteration = training["iteration"]
            return [_saved(piece, state) for piece, state in zip(playbook.pieces, training["parts"], strict=True)]

    def _settings(self) -> dict[str, Any]:
        """The options that change what a cut means. A risk measure is known by how it weighs some profits."""
        options, risk = self._options, None
        if options.risk is not None:
            weights = np.round(options.risk.weights(np.arange(97.0), np.full(97, 1 / 97)), 9) + 0.0
            risk = f"{type(options.risk).__name__} ({hashlib.sha256(weights.tobytes()).hexdigest()[:8]})"
        names = ("sampling", "outcomes", "periods_per_stage", "reduce")
        return {"risk": risk} | {name: getattr(options, name) for name in names}


def _state(trainer: PartTrainer) -> dict[str, Any]:
    timeline, cutter = trainer.timeline, trainer.cutter
    return {
        "policy_name": trainer.policy_name,
        "timeline": [timeline.part, timeline.deciding, timeline.feature_maps],
        "samples": [[sample.values, sample.probabilities, sample.complete] for sample in cutter.samples],
        "pools": [[p.cuts, p.weights, p.origins[: p.count], p.last_used[: p.count], p.reasons] for p in cutter.pools],
        "cuts_made": [pool.made for pool in cutter.pools],
        "iteration": trainer.iteration,
        "outcomes": trainer.outcomes,
        "cut_bound": min(trainer.cut_bound, trainer.earlier_bound),
        "other_bound": trainer.other_bound,
    }


def _saved(piece: Piece, state: dict[str, Any]) -> Saved:
    timeline, pools = Timeline(*state["timeline"]), []
    for stage, (cuts, weights, origins, last_used, reasons) in zip(timeline.part.stages, state["pools"], strict=True):
        pools.append(pool := CutPool(stage.states_out, cuts, weights))
        pool.origins[: pool.count], pool.last_used[: pool.count], pool.reasons = (
            origins,
            last_used,
            list(map(tuple, reasons)),
        )
    # Version 1 did not count the cuts made.
    for pool, made in zip(pools, state.get("cuts_made", []), strict=False):
        pool.made = made
    samples = [Sample.of(stage, *saved) for stage, saved in zip(timeline.part.stages, state["samples"], strict=True)]
    progress = (state["iteration"], state["outcomes"], state["cut_bound"], tuple(state["other_bound"]))
    return Saved(piece, state["policy_name"], timeline, samples, pools, *progress)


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

"""Importance sampling: paths on which rare outcomes are common, with the likelihood ratios that correct for it.

Most paths are natural. On each of the others one rare event is forced, and a few more may be. A path's weight is its
true density over that of this mixture, so it is bounded, however long the horizon and however many the events.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_scm.arrays import Bools, Floats, Ints
from pyomo_scm.uncertainty.marginal import Marginal
from pyomo_scm.uncertainty.shocks import Shocks
from pyomo_scm.uncertainty.source import pick
from pyomo_scm.uncertainty.sums import Summands, grouped

RARE = 0.06  # the first 32 paths of a comparison miss an outcome this rare one time in seven
_HEAVY_FAVOUR = 4.0  # how much more often a heavy tail is forced than a light one
_FURTHER_EVENTS = 0.7  # on a forced path, on average: half of them then have one event alone
_SUM_TILTS = (-4.5, -2.5, 2.5, 4.5)  # standard deviations; together they cover a sum's tails to about 1e-7
_MOST_FAMILIES = 16  # each is a control variate, whose weight takes paths to fit


@dataclass
class _Tilts:
    """Other distributions for a source's quantile level: a row of `ratios` is one's density in each cell."""

    source: int  # counted through all periods
    edges: Floats
    ratios: Floats

    @staticmethod
    def of(source: int, marginal: Marginal, odds: Floats) -> _Tilts:
        back = slice(None) if marginal.order is None else np.argsort(marginal.order)
        edges = np.minimum(np.append(0.0, np.cumsum(marginal.probabilities[back])), 1.0)
        return _Tilts(source, edges, odds[:, back] / (odds[:, back] @ np.diff(edges))[:, None])

    def levels(self, way: Ints, uniform: Floats) -> Floats:
        chances = self.ratios * np.diff(self.edges)
        cell = pick(chances.ravel(), way + uniform)
        inside = (np.cumsum(chances)[cell] - way - uniform) / np.maximum(chances.ravel()[cell], 1e-300)
        cell %= chances.shape[1]
        # Rounding must not carry a level into the next cell, where it may have the wrong weight.
        return np.asarray(self.edges[cell + 1] - np.diff(self.edges)[cell] * np.clip(inside, 1e-6, 1 - 1e-6))

    def at(self, levels: Floats) -> Floats:
        return self.ratios[:, np.searchsorted(self.edges[1:-1], levels, side="right")]


@dataclass
class _Event:
    """The tails of one source, or of one sum. To force it is to draw all its sources in one of their ways."""

    family: int
    favour: float
    members: list[_Tilts]


@dataclass
class Paths:
    """`values` has a table for each period. Each column of `controls`, times `weights`, has mean 0."""

    values: list[Floats]
    weights: Floats
    controls: Floats
    forced: Bools

    def __getitem__(self, rows: slice) -> Paths:
        return Paths([table[rows] for table in self.values], self.weights[rows], self.controls[rows], self.forced[rows])

    @staticmethod
    def joined(batches: Sequence[Paths]) -> Paths:
        values = [np.vstack(tables) for tables in zip(*(batch.values for batch in batches), strict=True)]
        others = zip(*((batch.weights, batch.controls, batch.forced) for batch in batches), strict=True)
        return Paths(values, *map(np.concatenate, others))


class PathSampler:
    """`families` names what each variable acts on, so that the same event in different periods counts as one kind."""

    def __init__(self, shocks: Sequence[Shocks], summands: Summands, families: Mapping[str, str] | None = None) -> None:
        self._shocks, self._starts = shocks, np.cumsum([0, *(len(period.sources) for period in shocks)])
        self._events: list[_Event] = []
        kinds: dict[str, int] = {}
        for period, start in zip(shocks, self._starts.tolist(), strict=False):
            for group in grouped(period, summands):
                members = {start + k: Marginal.of(period.sources[k]) for k in group}
                favour, tilts = _tilts(members, list(group.values()))
                if tilts:
                    name = (families or {}).get(period.sources[min(group)].names[0], "")
                    self._events.append(_Event(kinds.setdefault(name, len(kinds)) % _MOST_FAMILIES, favour, tilts))
        self._events.sort(key=lambda event: event.family)
        self.families = min(len(kinds), _MOST_FAMILIES)
        favours = np.array([event.favour for event in self._events])
        self._chances = favours / favours.sum() if self._events else favours

    def draw(self, size: int, every: int, blocks: Sequence[np.random.Generator]) -> Paths:
        """Blocks of `size` paths. Each `every`th path is forced, and each kind is a Latin hypercube."""
        sources, events = self._starts[-1], self._events
        forced = (np.arange(size) % every == every - 1) & bool(events)
        levels = np.empty((sources + len(events) + bool(events), len(blocks), size))
        for block, rng in enumerate(blocks):
            for kind in (forced, ~forced):
                levels[:, block, kind] = _latin_hypercube(len(levels), int(kind.sum()), rng)
        share, forced = float(forced.mean()), np.tile(forced, len(blocks))
        levels = levels.reshape(len(levels), len(blocks) * size)
        weights, controls = np.ones(len(forced)), np.zeros((len(forced), self.families))
        if events:
            weights = 1 / (1 - share + share * self._force(levels, forced, controls))
        tables = np.split(levels[:sources], self._starts[1:-1])
        values = [period.at_quantiles(table) for period, table in zip(self._shocks, tables, strict=True)]
        return Paths(values, weights, controls, forced)

    def _force(self, levels: Floats, forced: Bools, controls: Floats) -> Floats:
        """Move the levels of forced events, fill in the controls, and give each path's density as a forced one."""
        first, logs, total = pick(self._chances, levels[-1]), np.zeros(len(forced)), np.zeros(len(forced))
        for e, (event, chance) in enumerate(zip(self._events, self._chances, strict=True)):
            own, further = levels[self._starts[-1] + e], _FURTHER_EVENTS * chance
            if len(active := np.flatnonzero(forced & ((first == e) | (own < further)))):
                way = (np.where(first == e, own, own / further)[active] * len(event.members[0].ratios)).astype(int)
                for tilts in event.members:
                    levels[tilts.source, active] = tilts.levels(way, levels[tilts.source, active])
            ratio = np.prod([tilts.at(levels[tilts.source]) for tilts in event.members], axis=0).mean(axis=0)
            either = 1 - further + further * ratio
            logs, total = logs + np.log(either), total + chance * ratio / either
            controls[:, event.family] += chance * (ratio - 1)
        return np.asarray(total * np.exp(np.minimum(logs, 600)))


def _latin_hypercube(sources: int, count: int, rng: np.random.Generator) -> Floats:
    """In place, since a large model has a hundred thousand sources."""
    strata = rng.permuted(np.broadcast_to(np.arange(count, dtype=np.min_scalar_type(count)), (sources, count)), axis=1)
    levels = rng.random(strata.shape)
    levels += strata
    levels /= count
    return levels


def _tilts(members: dict[int, Marginal], weights: list[float]) -> tuple[float, list[_Tilts]]:
    """How often to force an event, and its ways: to each source's own tails and, if they are rare, to the sum's."""
    favour, parts, ways = 1.0, list(members.values()), []
    for marginal in parts:
        tails = marginal.tails(RARE)
        if any(tail.heavy for tail in tails):
            favour = _HEAVY_FAVOUR
        elif len(parts) > 1 or not tails:
            continue
        odds = np.zeros(len(marginal.probabilities))
        for rows in marginal.strata(tails)[1]:
            emphasis = 1 + _HEAVY_FAVOUR * marginal.shares[rows].sum(axis=0).max()
            odds[rows] = emphasis / marginal.probabilities[rows].sum()
        ways.append([odds if part is marginal else np.ones(len(part.values)) for part in parts])
    if len(parts) > 1 and math.prod(part.probabilities.min() for part in parts) < RARE:
        centred = [w * (m.values[:, 0] - m.probabilities @ m.values[:, 0]) for m, w in zip(parts, weights, strict=True)]
        spread = math.sqrt(sum(m.probabilities @ x**2 for m, x in zip(parts, centred, strict=True))) or 1.0
        # A heavy tail has its own way, and unless clipped would take all of the tilt.
        ways += [[np.exp(tilt * np.clip(x / spread, -abs(tilt), abs(tilt))) for x in centred] for tilt in _SUM_TILTS]
    by_source = zip(members.items(), zip(*ways, strict=True), strict=False)
    return favour, [_Tilts.of(source, marginal, np.array(odds)) for (source, marginal), odds in by_source]

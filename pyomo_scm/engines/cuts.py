"""A stage's shared pool of cuts (dissertation 5.4)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pyomo_scm.archive.records import record
from pyomo_scm.arrays import Bools, Floats, Ints, Sparse, aligned_zeros, padded
from pyomo_scm.engines.markov_states import MarkovStates

BLOCK = 64  # cuts screened together: four vectors in single precision
PERMANENT = 2
_CACHED_CELLS = 60_000  # heights that are worked out at a time, so that they stay in the processor's cache
_SPARSE_ENTRIES = 16  # that tell Markov states apart. With more, a file holds the cuts as a sparse matrix.


class Grouped(NamedTuple):
    """Each Markov state's cuts in a run of rows that starts a block. They have only the free entries."""

    pool: CutPool
    starts: Ints
    sizes: Ints
    rows: Ints  # the cut behind each row; 0 for those that fill a block


@record("pool", "states stored_cuts=cuts weights keys regimes metric")
class CutPool:
    """Cut k says `weight[k] * future profit <= cuts[k] @ state`. Its weight is 1, or 0 for a feasibility cut.

    The first two cuts keep the stage and its optimal face bounded, and are never retired.
    With `keys`, there are `markov` states. A cut then holds only in that of its origin, which is in `regimes`, or in
    all if that is -1. The storage leaves out the entries that tell the states apart.
    """

    _blocks: Any  # None until a compiled engine asks for them

    def __init__(
        self,
        states: int,
        stored_cuts: Floats | Sparse,
        weights: Floats | None = None,
        keys: Floats | Sparse | None = None,
        regimes: Ints | None = None,
        metric: Floats | None = None,
    ) -> None:
        self.states, self.width, self.keys = states, stored_cuts.shape[1], None if keys is None else Sparse(keys)
        self.metric, self.markov = metric, None if self.keys is None else MarkovStates(self.keys, metric)
        self.regimes: Ints = np.zeros(0, dtype=np.int64)
        self.count = self.made = 0  # held now, and ever
        self.generation = 0  # changes when cuts are renumbered
        self.clock = 0
        self.reasons: list[tuple[str, ...]] = []  # the rows behind each feasibility cut
        self._shared = np.zeros((0, self.width))  # the cuts for every Markov state, whole
        self._grouped: Grouped | None = None
        self._allocate(stored_cuts.shape[0])  # no spare room, since many pools never get another cut
        self.add(dense(stored_cuts), weights=weights, regimes=regimes)

    def __getstate__(self) -> dict[str, Any]:
        """Only the cuts in use. Storage is made afresh, since a pickled array may arrive unaligned or read-only."""
        unstored = ("storage", "weight_storage", "_origins", "last_used", "_blocks")
        fields = {name: value for name, value in vars(self).items() if name not in unstored}
        return {"rows": self._rows(slice(self.count)), "fields": fields | {"_grouped": None}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state["fields"])
        self._allocate(padded(max(self.count, 1), BLOCK))
        self._write(0, *state["rows"])

    @property
    def cuts(self) -> Floats:
        return self.cuts_at(slice(self.count))

    def cuts_at(self, rows: Any) -> Floats:
        held = self.storage[: self.count, : self._origins.shape[1]][rows]
        if self.markov is None:
            return np.asarray(held)
        found, is_shared = self.markov.widened(held), self.regimes < 0
        found[is_shared[rows]] = self._shared[(np.cumsum(is_shared) - 1)[rows][is_shared[rows]]]
        return found

    @property
    def stored_cuts(self) -> Floats | Sparse:
        return self.for_a_file(self.cuts)

    def for_a_file(self, rows: Floats) -> Floats | Sparse:
        return Sparse(rows) if self.markov and len(self.markov.fixed) > _SPARSE_ENTRIES else rows

    @property
    def weights(self) -> Floats:
        return self.weight_storage[: self.count]

    @property
    def blocks(self) -> Any:
        """A single-precision copy screens the pool quickly: by block, then slopes, weight and norm, then cut."""
        if self._blocks is None:
            assert self.markov is None
            made = aligned_zeros(-(-len(self.storage) // BLOCK), self.width + 2, BLOCK, dtype=np.float32)
            self._write_blocks(made, 0, self.cuts)
            self._blocks = made  # only now, since another thread may be asking too
        return self._blocks

    @property
    def origins(self) -> Any:
        """Each cut's trial state, in single precision; 0 if it has none."""
        held = self._origins[: self.count]
        if self.markov is None:
            return held
        return self.markov.widened(held, self.markov.values_of(self.regimes) * held.any(axis=1, keepdims=True))

    @property
    def free_origins(self) -> Any:
        """The same, without the entries that tell Markov states apart."""
        return self._origins[: self.count]

    def heights(self, augmented_states: Floats) -> Floats:
        """What each cut allows future profit to be at each state; a feasibility cut allows anything."""
        heights = augmented_states @ self.cuts.T
        heights[:, self.weights == 0] = np.inf
        if self.markov:
            heights[(self.regimes >= 0) & (self.regimes != self.regime_of(augmented_states)[:, None])] = np.inf
        return heights

    def regime_of(self, augmented_states: Floats) -> Ints:
        """-1 if there are no Markov states, or for the origin of a cut that has no trial state."""
        if self.markov is None:
            return np.full(len(augmented_states), -1)
        return np.where(augmented_states.any(axis=1), self.markov.of(augmented_states), -1)

    def value(self, augmented_states: Floats) -> Floats:
        """The bound on future profit at each state."""
        if self.markov is None:
            cuts, found = np.ascontiguousarray(self.cuts[self.weights > 0].T), np.empty(len(augmented_states))
            for first in range(0, len(found), size := max(_CACHED_CELLS // cuts.shape[1], 8)):
                found[first : first + size] = (augmented_states[first : first + size] @ cuts).min(axis=1)
            return found
        (pool, starts, sizes, _), found = self.grouped(), np.empty(len(augmented_states))
        cuts, lift = pool.cuts, np.where(pool.weights == 0, np.inf, 0.0)
        states, free = self.markov.of(augmented_states), augmented_states[:, self.markov.free]
        order = np.argsort(states, kind="stable")
        for at in np.split(order, np.flatnonzero(np.diff(states[order])) + 1) if len(order) else ():
            own = slice(first := starts[states[at[0]]], first + sizes[states[at[0]]])
            found[at] = (free[at] @ cuts[own].T + lift[own]).min(axis=1)
        return found

    def add(
        self,
        cuts: Floats,
        *,
        weights: Floats | None = None,
        origins: Floats | None = None,
        reasons: list[tuple[str, ...]] | None = None,
        regimes: Ints | None = None,
    ) -> None:
        start, stop = self.count, self.count + len(cuts)
        if regimes is None:
            regimes = np.full(len(cuts), -1) if origins is None else self.regime_of(origins.astype(float))
        if self.markov and len(cuts):
            self._ungroup()
            self._shared = np.vstack([self._shared, cuts[regimes < 0]])
            cuts, origins = self.markov.folded(cuts, regimes), None if origins is None else origins[:, self.markov.free]
        if stop > len(self.storage):
            old = self._rows(slice(start))
            self._allocate(padded(3 * stop // 2, BLOCK))
            self._write(0, *old)
        if len(cuts):
            weighted = 1.0 if weights is None else weights
            self._write(start, cuts, weighted, 0.0 if origins is None else origins, self.clock)
        self.reasons += reasons or [()] * len(cuts)
        self.count, self.made, self.regimes = stop, self.made + len(cuts), np.append(self.regimes, regimes)

    def retire(self, retired: Bools) -> None:
        is_needed = (self.weights == 0) | (np.arange(self.count) < PERMANENT) | ((self.regimes < 0) & bool(self.markov))
        if len(kept := np.flatnonzero(~retired | is_needed)) < self.count:
            self._ungroup()
            self._write(0, *self._rows(kept))
            self.regimes, self.reasons = self.regimes[kept], [self.reasons[k] for k in kept]
            self.count, self.generation = len(kept), self.generation + 1

    def useful_origins(self, most: int) -> Floats:
        """The trial states of the cuts that were binding most recently."""
        made = np.flatnonzero(self._origins[: self.count].any(axis=1))
        made = made[np.argsort(self.last_used[made], kind="stable")]
        if self.markov:  # one trial state gives a cut for each Markov state
            made = made[::-1][np.sort(np.unique(self._origins[made[::-1]], axis=0, return_index=True)[1])][::-1]
        return np.asarray(self.origins[made[-most:]], dtype=float)

    def copy(self) -> CutPool:
        if self.markov is None:
            return CutPool(self.states, self.cuts, self.weights)
        twin = CutPool.__new__(CutPool)
        twin.__setstate__(self.__getstate__())
        twin.reasons = list(self.reasons)
        return twin

    def view(self, state: int) -> tuple[CutPool, Ints]:
        """A copy of the cuts that hold in one Markov state, and their places here."""
        rows = np.flatnonzero((self.regimes < 0) | (self.regimes == state))
        found = CutPool(self.states, self.cuts_at(rows), self.weights[rows])
        found.reasons = [self.reasons[k] for k in rows]
        return found, rows

    def grouped(self) -> Grouped:
        """For the compiled engines. It is kept until the cuts change."""
        if self._grouped is None:
            assert self.markov is not None
            markov, shared, own = self.markov, np.flatnonzero(self.regimes < 0), np.flatnonzero(self.regimes >= 0)
            states = np.append(np.repeat(np.arange(markov.count), len(shared)), self.regimes[own])
            order, sizes = np.argsort(states, kind="stable"), np.bincount(states, minlength=markov.count)
            ends = np.cumsum(-(-sizes // BLOCK) * BLOCK)
            starts, places = np.append(0, ends[:-1]), np.empty(len(states), dtype=np.int64)
            places[order] = np.arange(len(states)) + np.repeat(starts - np.cumsum(sizes) + sizes, sizes)
            rows = np.zeros(ends[-1], dtype=np.int64)
            rows[places] = np.append(np.tile(shared, markov.count), own)
            cuts = self.storage[rows, : len(markov.free)]
            constants = markov.values @ self._shared[:, markov.fixed].T + self._shared[:, markov.constant]
            cuts[places[: constants.size], markov.constant] = constants.ravel()
            pool = CutPool(int(np.count_nonzero(markov.free < self.states)), cuts[:0])
            pool._allocate(len(rows))
            pool.add(cuts, weights=self.weight_storage[rows])
            self._grouped = Grouped(pool, starts, sizes, rows)
        return self._grouped

    def _ungroup(self) -> None:
        if self._grouped is not None:
            np.maximum.at(self.last_used, self._grouped.rows, self._grouped.pool.last_used)
            self._grouped = None

    def _rows(self, rows: Ints | slice) -> tuple[Any, ...]:
        cuts = self.storage[rows, : self._origins.shape[1]]
        return cuts, self.weight_storage[rows], self._origins[rows], self.last_used[rows]

    def _allocate(self, room: int) -> None:
        width = len(self.markov.free) if self.markov else self.width
        self.storage: Floats = aligned_zeros(room, padded(width))
        self.weight_storage = np.zeros(room)
        self._origins = np.zeros((room, width), dtype=np.float32)
        self.last_used = np.zeros(room, dtype=np.int64)
        self._blocks = None

    def _write(self, start: int, cuts: Floats, weights: ArrayLike, origins: ArrayLike, last_used: ArrayLike) -> None:
        rows = slice(start, start + len(cuts))
        self.storage[rows, : cuts.shape[1]], self._origins[rows] = cuts, origins
        self.weight_storage[rows], self.last_used[rows] = weights, last_used
        if self._blocks is not None:
            self._write_blocks(self._blocks, start, cuts)

    def _write_blocks(self, blocks: Any, start: int, cuts: Floats) -> None:
        rows = np.arange(start, start + len(cuts))
        block, place = np.divmod(rows, BLOCK)
        blocks[block, :, place] = np.column_stack([cuts, self.weight_storage[rows], np.linalg.norm(cuts, axis=1)])


def dense(rows: Any) -> Floats:
    """Of what `for_a_file` gave."""
    return np.asarray(rows.toarray() if sparse.issparse(rows) else rows)

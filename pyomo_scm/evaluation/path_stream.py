"""The numbered paths of one random stream. They depend on the seed and the model alone, so methods share them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_scm.evaluation.estimate import BLOCK
from pyomo_scm.program.flat import FlatProgram
from pyomo_scm.running.job import Job, Stream
from pyomo_scm.uncertainty.importance import Paths

_FORCED_EVERY = 4  # so where rare outcomes turn out not to matter, a third more paths are needed at worst
_CHUNK_NUMBERS, _MOST_BLOCKS = 200_000, 32  # of a chunk, unless one block is larger
_KEPT_NUMBERS = 4_000_000  # 32 MB for all of a job's streams together, so that memory does not grow with its parts
_FEWEST_KEPT = 2  # chunks, however large: threads may be on either side of where one ends


class _KeptChunks:
    """Those that were used last."""

    def __init__(self) -> None:
        self._chunks, self._numbers, self._lock = dict[Hashable, Paths](), 0, threading.Lock()

    def get(self, key: Hashable, draw: Callable[[], Paths]) -> Paths:
        with self._lock:
            if (chunk := self._chunks.pop(key, None)) is None:
                while self._numbers > _KEPT_NUMBERS and len(self._chunks) >= _FEWEST_KEPT:
                    self._numbers -= _size(self._chunks.pop(next(iter(self._chunks))))
                self._numbers += _size(chunk := draw())
            self._chunks[key] = chunk
            return chunk


def _size(chunk: Paths) -> int:
    return sum(table.size for table in chunk.values) + chunk.controls.size + chunk.weights.size


_kept: WeakKeyDictionary[Job, _KeptChunks] = WeakKeyDictionary()


class PathStream:
    """Paths are drawn in growing chunks and kept for a while, since policies are compared on the same ones."""

    def __init__(self, flat: FlatProgram, job: Job, stream: Stream, draw: int = 0) -> None:
        self.flat, self._rng = flat, partial(job.rng, stream, draw)
        self.is_reported = stream == Stream.FINAL
        variables = sum(len(shocks.names) for shocks in flat.shocks)
        self._most_blocks = min(max(_CHUNK_NUMBERS // (BLOCK * variables or 1), 1), _MOST_BLOCKS)
        self._kept, self._key = _kept.setdefault(job, _KeptChunks()), object()  # `self` would keep the job alive

    def take(self, first: int, count: int) -> Paths:
        found, start = [], 0
        while start < first + count:
            size = min(max(start, BLOCK), self._most_blocks * BLOCK)
            if start + size > first:
                chunk = self._kept.get((self._key, start), partial(self._draw, start, size))
                found.append(chunk[max(first - start, 0) : first + count - start])
            start += size
        return Paths.joined(found)

    def side_draws(self, first: int) -> np.random.Generator:
        """Random numbers that are independent of the paths, for a batch that starts at this one."""
        return self._rng(first, 1)

    def block_draws(self, block: int, part: int) -> np.random.Generator:
        """For one part's paths of a block, where they have no fixed length."""
        return self._rng(int(block), 2, part)

    def _draw(self, first: int, count: int) -> Paths:
        blocks = [self._rng(block) for block in range(first // BLOCK, (first + count) // BLOCK)]
        return self.flat.path_sampler.draw(BLOCK, _FORCED_EVERY, blocks)

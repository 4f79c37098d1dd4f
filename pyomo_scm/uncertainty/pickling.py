"""Pickling for graphs of any depth.

A pickler recurses into children, and a long horizon's graph is deeper than Python's stack. So each node first hands
over its descendants from the bottom up, leaving out those already handed over, which keeps the work linear.
Nodes are still pickled by reference, so shared ones stay shared, and the record of them affects only the order.
"""

import threading
from typing import Any


class _Record(threading.local):
    """The nodes that this thread's pickler has been handed. A pickler reduces an object once, which clears it."""

    def __init__(self) -> None:
        self.handed: set[int] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        self.handed = set()
        return tuple, ()


_RECORD = _Record()


class _Descendants:
    """Lists them only when the pickler gets here, which is after it has met the record."""

    def __init__(self, root: Any) -> None:
        self._root = root

    def __reduce__(self) -> tuple[Any, ...]:
        handed, found = _RECORD.handed, []
        stack = [(child, False) for child in self._root.children]
        while stack:
            node, expanded = stack.pop()
            if expanded:
                found.append(node)
            elif id(node) not in handed:
                handed.add(id(node))
                stack += [(node, True), *((child, False) for child in node.children)]
        return tuple, (found,)


def children_first(node: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns for a node of an acyclic graph, which has `children`."""
    return _blank, (type(node), _RECORD, _Descendants(node)), node.__getstate__()


def _blank(kind: type, *pickled_first: object) -> object:
    return object.__new__(kind)

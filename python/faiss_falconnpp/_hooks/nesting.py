"""Walks indexes that hold other indexes.

The walk goes through FAISS's own proxies, which know the layout of every wrapper in
every release, so none of them needs declaring in C++.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import faiss

from faiss_falconnpp._index import IndexFalconnPP
from faiss_falconnpp._native import native

#: One of FAISS's C functions, or a SWIG proxy: neither has a static type.
Stock = Callable[..., Any]
Proxy = Any

_swig: Any = sys.modules["faiss.swigfaiss"]
_stock_downcast: Stock = sys.modules["faiss._swigfaiss"].downcast_index
_INDEXES = (faiss.Index, faiss.IndexBinary)
_FIELD_NAMES = ("index", "base_index", "refine_index", "quantizer", "index_ivf")


class Field(NamedTuple):
    """A pointer to an inner index, with FAISS's own accessor."""

    owner: type
    name: str
    accessor: Any


FIELDS = [
    Field(owner, name, vars(owner)[name])
    for owner in vars(_swig).values()
    if isinstance(owner, type) and issubclass(owner, (*_INDEXES, _swig.Level1Quantizer))
    for name in _FIELD_NAMES
    if isinstance(vars(owner).get(name), property)
]


class Link(NamedTuple):
    parent: Proxy
    field: Field | None  #: None for a shard or a replica
    child: Proxy


def downcast(index: Proxy) -> Proxy:
    """A proxy of the index's true class that does not own it."""
    if isinstance(index, faiss.IndexBinary):
        return faiss.downcast_IndexBinary(index)
    own = native.downcast(index)
    return _stock_downcast(index) if own is None else own


@cache
def _fields_of(kind: type) -> list[Field]:
    return [field for field in FIELDS if issubclass(kind, field.owner)]


def links(index: Proxy) -> Iterator[Link]:
    """To the indexes right inside a downcast index."""
    parent = index.q1 if isinstance(index, _swig.Index2Layer) else index
    kind: type = type(parent)
    for field in _fields_of(kind):
        child = field.accessor.fget(parent)
        if isinstance(child, _INDEXES):
            yield Link(parent, field, downcast(child))
    if isinstance(index, _swig.ThreadedIndexBase):
        for number in range(index.count()):
            yield Link(index, None, downcast(index.at(number)))


def all_links(index: Proxy) -> Iterator[Link]:
    """To the indexes at any depth inside a downcast index."""
    for link in links(index):
        yield link
        yield from all_links(link.child)


def involves_falconnpp(index: object) -> bool:
    """Whether this is an IndexFalconnPP, or an index with one inside."""
    if not isinstance(index, _INDEXES):
        return False
    root = downcast(index)
    return isinstance(root, IndexFalconnPP) or any(
        isinstance(link.child, IndexFalconnPP) for link in all_links(root)
    )


def replace_placeholders(
    root: Proxy, replacement: Callable[[Proxy], IndexFalconnPP | None]
) -> Proxy:
    """Swaps our indexes into a tree that FAISS has just made, and returns its root.

    `replacement` is asked about every index, and answers None to keep it.
    """
    own = replacement(root)
    if own is not None:
        return own
    for parent, field, child in list(links(root)):
        new_child = replace_placeholders(child, replacement)
        if new_child is not child:
            assert field is not None
            field.accessor.fset(parent, new_child)  # C++ takes over its ownership
            native.owning_proxy(child)  # deleted along with this new proxy
    return root

"""Copies and views of an index, and what keeps them valid."""

from __future__ import annotations

from functools import wraps
from typing import Any

import faiss

from faiss_falconnpp._hooks.nesting import (
    FIELDS,
    Proxy,
    Stock,
    all_links,
    downcast,
    involves_falconnpp,
)
from faiss_falconnpp._index import IndexFalconnPP
from faiss_falconnpp._native import native

# FAISS's clone of the first frees its transform twice, and it has none of the second.
_CLONED_BY_SAVING = (faiss.IndexIVFSpectralHash, faiss.IndexIVFIndependentQuantizer)


def _keep_alive(view: Proxy, owner: Proxy) -> Proxy:
    """FAISS lets a view of an index dangle once its owner goes; ours hold on to it."""
    view.referenced_objects = [owner]
    return view


def downcast_index(stock: Stock, index: Proxy) -> Proxy:
    if not isinstance(index, faiss.Index) or not involves_falconnpp(index):
        return stock(index)
    return _keep_alive(downcast(index), index)


def clone_index(stock: Stock, index: Proxy) -> Proxy:
    if not isinstance(index, faiss.Index) or not involves_falconnpp(index):
        return stock(index)
    root = downcast(index)
    parts = [root, *(link.child for link in all_links(root))]
    if any(isinstance(part, _CLONED_BY_SAVING) for part in parts):
        return faiss.deserialize_index(faiss.serialize_index(index))
    return native.owning_proxy(downcast(native.clone_nested(index)))


def _holding_getter(getter: Stock) -> Stock:
    def get(parent: Proxy, *position: int) -> Proxy:
        child = getter(parent, *position)
        return _keep_alive(child, parent) if involves_falconnpp(child) else child

    return get


def _importing_getstate(getstate: Stock) -> Stock:
    """Names our class in a wrapper's pickle, so that loading it imports us."""

    @wraps(getstate)
    def get(index: Proxy) -> Any:
        state = getstate(index)
        if involves_falconnpp(index):
            state["needs"] = IndexFalconnPP
        return state

    return get


def install() -> None:
    for owner, name, stock in FIELDS:
        getter = _holding_getter(stock.fget)
        setattr(owner, name, property(getter, stock.fset, doc=stock.__doc__))
    members: dict[str, Any] = vars(faiss)
    shards_and_replicas = members["ThreadedIndexBase"]
    shards_and_replicas.at = _holding_getter(shards_and_replicas.at)
    for kind in {kind for kind in members.values() if isinstance(kind, type)}:
        if issubclass(kind, faiss.Index) and "__getstate__" in vars(kind):
            getstate = _importing_getstate(vars(kind)["__getstate__"])
            setattr(kind, "__getstate__", getstate)  # noqa: B010

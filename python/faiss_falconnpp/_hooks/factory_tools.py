"""Extends faiss.contrib.factory_tools."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import faiss
import numpy as np

from faiss_falconnpp._hooks.factory import bracket_quantizers, parse_component
from faiss_falconnpp._hooks.nesting import Proxy, Stock
from faiss_falconnpp._index import DEFAULT_ALPHA, IndexFalconnPP

# What the core chose, and a vector's share of one table, for 20,000 random vectors.
_USUAL_TABLES = 48
_BYTES_A_TABLE = 16


def reverse_index_factory(stock: Stock, index: Proxy) -> Any:
    """Leaves out the options that a string cannot hold, as it does for HNSW."""
    own = faiss.downcast_index(index)
    if not isinstance(own, IndexFalconnPP):
        return stock(index)
    alpha = np.format_float_positional(own.alpha, trim="-")
    parts = {
        "FalconnPP": True,
        f"{own.ntables}": own.ntables or own.nproj,
        f"x{own.nproj}": own.nproj,
        f"_i{own.iprobes}": own.iprobes,
        f"_a{alpha}": own.alpha != DEFAULT_ALPHA,
        f",{own.storage}": own.storage != "Flat",
    }
    return "".join(part for part, needed in parts.items() if needed)


def get_code_size(stock: Stock, d: int, indexkey: str) -> Any:
    """Bytes a vector with its share of the tables: rough, as it is for HNSW."""
    options = parse_component(indexkey)
    if options is None:
        return stock(d, bracket_quantizers(indexkey))
    floats = 0 if options.get("storage") == "SQ8" else 4 * d
    codes = d + (d + 7) // 8
    return floats + codes + _BYTES_A_TABLE * (options.get("ntables") or _USUAL_TABLES)


def _forward(*args: Any, _hook: Stock, **kwargs: Any) -> Any:
    return _hook(*args, **kwargs)


def _extend_in_place(function: Any, hook: Callable[..., Any]) -> None:
    """Changes the function itself, which `from ... import` may have handed out."""
    stock = FunctionType(
        function.__code__, function.__globals__, argdefs=function.__defaults__
    )
    function.__code__ = _forward.__code__
    function.__defaults__ = None
    function.__kwdefaults__ = {"_hook": partial(hook, stock)}
    function.__wrapped__ = stock  # for help()


def install() -> None:
    tools = importlib.import_module("faiss.contrib.factory_tools")
    _extend_in_place(tools.reverse_index_factory, reverse_index_factory)
    _extend_in_place(tools.get_code_size, get_code_size)

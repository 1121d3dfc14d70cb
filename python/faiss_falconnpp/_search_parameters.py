"""Settings for a single search."""

from __future__ import annotations

from typing import Any

import faiss

from faiss_falconnpp import _arguments
from faiss_falconnpp._native import native


class SearchParametersFalconnPP(faiss.SearchParameters):
    """Settings for one call: `index.search(x, k, params=...)`.

    What is left at None comes from the index, except that a `target_recall` given here
    also switches off the index's `qprobes`.
    """

    __module__ = "faiss_falconnpp"
    __swig_destroy__ = native.delete_SearchParametersFalconnPP

    _selector: faiss.IDSelector | None = None

    def __init__(
        self,
        *,
        target_recall: float | None = None,
        qprobes: int | None = None,
        sel: faiss.IDSelector | None = None,
    ) -> None:
        parameters = native.new_SearchParametersFalconnPP()
        native.SearchParametersFalconnPP_swiginit(self, parameters)
        self.target_recall = target_recall
        self.qprobes = qprobes
        self.sel = sel

    def __setattr__(self, name: str, value: Any) -> None:
        # A misspelt setting would otherwise be ignored in silence.
        if name != "this" and not hasattr(type(self), name):
            raise AttributeError(f"{type(self).__name__} has no setting {name!r}")
        object.__setattr__(self, name, value)

    @property
    def target_recall(self) -> float | None:
        """Each query probes until its expected recall reaches this; 1.0 is exact."""
        value: float | None = native.SearchParametersFalconnPP_target_recall(self)
        return value

    @target_recall.setter
    def target_recall(self, value: float | None) -> None:
        checked = None if value is None else _arguments.target_recall(value)
        native.SearchParametersFalconnPP_set_target_recall(self, checked)

    @property
    def qprobes(self) -> int | None:
        """Above 0: probe this many buckets, and ignore `target_recall`."""
        value: int | None = native.SearchParametersFalconnPP_qprobes(self)
        return value

    @qprobes.setter
    def qprobes(self, value: int | None) -> None:
        checked = None if value is None else _arguments.qprobes(value)
        native.SearchParametersFalconnPP_set_qprobes(self, checked)

    @property
    def sel(self) -> faiss.IDSelector | None:
        """Only the ids that this selector admits are searched."""
        return self._selector

    @sel.setter
    def sel(self, value: faiss.IDSelector | None) -> None:
        if value is not None and not isinstance(value, faiss.IDSelector):
            raise TypeError(
                f"sel must be a faiss.IDSelector, not {type(value).__name__}"
            )
        native.SearchParametersFalconnPP_set_selector(self, value)
        self._selector = value


native.SearchParametersFalconnPP_swigregister(SearchParametersFalconnPP)

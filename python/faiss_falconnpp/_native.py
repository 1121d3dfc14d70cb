"""Loads the extension module that fits the installed FAISS."""

from __future__ import annotations

import ctypes
import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

import faiss

from faiss_falconnpp import _layouts


def _needs_deep_binding(library: ctypes.CDLL) -> bool:
    """Whether a plain load would give us another OpenMP runtime than FAISS runs on.

    A runtime that was loaded globally, as PyTorch's is, hides the wheel's own from all
    libraries that come later. FAISS may have come before it or after it.
    """
    if not hasattr(ctypes.CDLL(None), "omp_get_max_threads"):
        return False
    threads = faiss.omp_get_max_threads()
    before = library.omp_get_max_threads()
    faiss.omp_set_num_threads(before + 1)
    faiss_uses_its_own = library.omp_get_max_threads() != before
    faiss.omp_set_num_threads(threads)
    return bool(faiss_uses_its_own)


def _load() -> Any:
    library = _layouts.open_library()
    layout = _layouts.find_layout(library)
    if "swig_runtime_data5" not in sys.modules:
        raise _layouts.unsupported("it was wrapped by another generation of SWIG")
    path = Path(__file__).with_name(f"_adapter_{layout}.abi3.so")
    if not path.exists():
        raise ImportError(f"{path} is missing: build it with `pip install .`")
    # All adapters are one SWIG module, whose name decides the entry point.
    spec = importlib.util.spec_from_file_location("faiss_falconnpp.swig._native", path)
    assert spec is not None and spec.loader is not None
    flags = sys.getdlopenflags()
    binding = os.RTLD_DEEPBIND if _needs_deep_binding(library) else 0
    sys.setdlopenflags(os.RTLD_NOW | binding)
    try:
        module = importlib.util.module_from_spec(spec)
    except ImportError as error:
        raise _layouts.unsupported(str(error)) from error
    finally:
        sys.setdlopenflags(flags)
    spec.loader.exec_module(module)
    return module


#: The functions of python/*.i. A method is `Class_method(object, ...)`.
native = _load()

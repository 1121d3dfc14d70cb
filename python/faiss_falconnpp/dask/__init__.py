"""One index over the workers of a Dask cluster. Needs the extra ``[dask]``."""

try:
    import dask.array as _dask_array  # noqa: F401
    import distributed as _distributed  # noqa: F401
except ImportError as error:
    raise ImportError(
        "faiss_falconnpp.dask needs Dask and its distributed scheduler: "
        "install faiss-falconnpp with the extra [dask]"
    ) from error

from faiss_falconnpp.dask._index import ShardedIndex

__all__ = ["ShardedIndex"]

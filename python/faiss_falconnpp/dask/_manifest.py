"""A saved index: a folder of FAISS files, and the manifest that says which count.

Every save writes its shards under new names and then replaces the manifest, so at
any moment the folder holds one whole index.
"""

from __future__ import annotations

import json
import os
import re
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

MANIFEST_NAME = "manifest.json"
FORMAT = "faiss-falconnpp-shards"
VERSION = 1

_SHARD_NAME = re.compile(r"shard-[0-9a-f]{12}-\d+\.faiss")
_OUR_NAMES = re.compile(rf"{_SHARD_NAME.pattern}(\..+)?|manifest\.json\.tmp")


@dataclass(frozen=True)
class ShardFile:
    file: str
    ntotal: int
    crc32: int


@dataclass(frozen=True)
class Manifest:
    d: int
    factory: str
    metric: int
    shard_size: int
    next_id: int
    target_recall: float
    qprobes: int
    shards: list[ShardFile]


def shard_name(save_token: str, number: int) -> str:
    return f"shard-{save_token[:12]}-{number:05}.faiss"


def prepare_folder(folder: Path) -> set[Path]:
    """Makes the folder, and returns the files of earlier saves, whole or not."""
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / MANIFEST_NAME).exists():
        _read_fields(folder / MANIFEST_NAME)  # never replace another program's file
    return our_files(folder)


def our_files(folder: Path) -> set[Path]:
    return {path for path in folder.iterdir() if _OUR_NAMES.fullmatch(path.name)}


def delete(paths: Iterable[Path]) -> None:
    for path in paths:
        path.unlink(missing_ok=True)


def draft_manifest(folder: Path, manifest: Manifest) -> Path:
    """Writes the manifest beside the one in force."""
    _check_files(folder, manifest)
    fields = {"format": FORMAT, "version": VERSION, **asdict(manifest)}
    draft = folder / f"{MANIFEST_NAME}.tmp"
    draft.write_text(json.dumps(fields, indent=2) + "\n", encoding="utf-8")
    sync_to_disk(draft)
    sync_to_disk(folder)
    return draft


def commit_manifest(draft: Path) -> None:
    os.replace(draft, draft.with_name(MANIFEST_NAME))
    sync_to_disk(draft.parent)


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST_NAME
    fields = _read_fields(path)

    def field(source: Any, name: str, *kinds: type) -> Any:
        value = source.get(name) if isinstance(source, dict) else None
        if type(value) not in kinds:
            raise ValueError(f"{path} is damaged: {name!r} is {value!r}")
        return value

    version = field(fields, "version", int)
    if version != VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads version "
            f"{VERSION}: a newer faiss-falconnpp is needed"
        )
    manifest = Manifest(
        d=field(fields, "d", int),
        factory=field(fields, "factory", str),
        metric=field(fields, "metric", int),
        shard_size=field(fields, "shard_size", int),
        next_id=field(fields, "next_id", int),
        target_recall=field(fields, "target_recall", float, int),
        qprobes=field(fields, "qprobes", int),
        shards=[
            ShardFile(
                file=field(entry, "file", str),
                ntotal=field(entry, "ntotal", int),
                crc32=field(entry, "crc32", int),
            )
            for entry in field(fields, "shards", list)
        ],
    )
    _check_files(folder, manifest)
    return manifest


def file_checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            checksum = zlib.crc32(chunk, checksum)
    return checksum


def sync_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _read_fields(path: Path) -> dict[str, Any]:
    try:
        fields = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise ValueError(f"{path} is not the manifest of a ShardedIndex")
    return fields


def _check_files(folder: Path, manifest: Manifest) -> None:
    for entry in manifest.shards:
        if not _SHARD_NAME.fullmatch(entry.file):
            raise ValueError(f"{entry.file!r} in the manifest is not a shard's name")
        if not (folder / entry.file).is_file():
            raise FileNotFoundError(
                f"the shard {folder / entry.file} is missing; the client and all "
                "workers must see the same folder under this path"
            )

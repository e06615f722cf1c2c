"""Stored descriptors and matrices, each named by the hash of its content."""

import json
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..schemas.descriptors import Descriptor, parse_descriptor
from ..schemas.errors import InputError, shown
from ..schemas.matrices import matrix_id
from ..schemas.model import is_id
from .folder import DataFolder, durable_file
from .problems import ProblemError
from .settings import Settings


def load_descriptor(folder: DataFolder, name: str) -> Descriptor:
    if not is_id(name):
        raise InputError(f"expected an object, or an id of 32 hex digits, got {shown(name)}", "descriptor")
    try:
        descriptor = parse_descriptor(json.loads((folder.descriptors / f"{name}.json").read_bytes()))
        if descriptor.id == name:
            return descriptor
        fault = "is damaged"
    except FileNotFoundError:
        fault = "is unknown"
    except ValueError:
        fault = "is damaged"
    raise ProblemError(404, f"the id {name} {fault}; POST the descriptor to /v1/descriptors", "descriptor")


def load_matrix(folder: DataFolder, name: str) -> Any:
    fault = "is unknown"
    if is_id(name) and (path := folder.matrices / f"{name}.npz").exists():
        try:
            with np.load(path) as arrays:
                matrix = arrays["dense"] if "dense" in arrays else _sparse_matrix(arrays)
            if matrix_id(matrix) == name:
                return matrix
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            pass
        path.unlink(missing_ok=True)  # so that the next upload mends it
        fault = "was damaged on disk"
    raise ProblemError(
        404, f"the id {shown(name)} {fault}; POST the file to /v1/matrices", "descriptor.matrix"
    )


def _sparse_matrix(arrays: Any) -> Any:
    from scipy.sparse import csr_array

    return csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), shape=tuple(arrays["shape"]))


def store_descriptor(folder: DataFolder, settings: Settings, descriptor: Descriptor) -> None:
    text = json.dumps(descriptor.to_dict()).encode()
    path = folder.descriptors / f"{descriptor.id}.json"
    if not path.exists() or path.read_bytes() != text:
        _store(folder, settings, path, settings.max_descriptors, len(text), lambda stream: stream.write(text))


def store_matrix(folder: DataFolder, settings: Settings, matrix: Any) -> str:
    """Store a canonical matrix, and give its id."""
    name = matrix_id(matrix)
    parts: dict[str, Any] = {"dense": matrix}
    if hasattr(matrix, "tocsr"):
        parts = {part: np.asarray(getattr(matrix, part)) for part in ("data", "indices", "indptr", "shape")}
    if not (path := folder.matrices / f"{name}.npz").exists():
        size = sum(part.nbytes for part in parts.values())
        _store(folder, settings, path, settings.max_matrices, size, lambda stream: np.savez(stream, **parts))
    return name


def _store(
    folder: DataFolder,
    settings: Settings,
    path: Path,
    most: int,
    size: int,
    write: Callable[[IO[bytes]], object],
) -> None:
    kind = path.parent.name
    with folder.exclusive():
        with os.scandir(path.parent) as entries:
            sizes = [
                each.stat().st_size for each in entries if each.name[0] != "." and each.name != path.name
            ]
        if len(sizes) >= most:
            raise ProblemError(507, f"this server keeps at most {most} {kind} (max_{kind})")
        if sum(sizes) + size > settings.max_stored_bytes:
            limit = f"{settings.max_stored_bytes} bytes of {kind} (max_stored_bytes)"
            raise ProblemError(507, f"this server keeps at most {limit}")
        require_room(folder, settings, size)
        with durable_file(path) as stream:
            write(stream)


def require_room(folder: DataFolder, settings: Settings, size: int) -> None:
    """Refuse a write that would take the space that running jobs need for their results."""
    if not folder.has_room(size, settings.min_free_bytes):
        raise ProblemError(507, f"the disk of the data folder is too full for {size} bytes (min_free_bytes)")

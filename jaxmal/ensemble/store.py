"""Finished chunks on disk.

A chunk is an .npz file followed by a SHA-256 digest of its study, its span and its bytes. So a chunk that is cut
short, altered, renamed or taken from another study is never believed. That also makes it needless to wait for
the disk after each one: what a power cut loses is noticed and redone.
"""

import errno
import hashlib
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jaxmal.core.errors import InputError
from jaxmal.ensemble.files import replacing
from jaxmal.ensemble.locks import locked
from jaxmal.ensemble.manifest import MANIFEST, Manifest

Span = tuple[int, int]
# Numeric arrays by name.
Chunk = dict[str, np.ndarray]

_DIGEST_BYTES = 32
_NO_ROOM = {errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)}


class Store:
    """The chunks of one study. Shards may write to one store at once; each has a lock of its own."""

    def __init__(self, folder: Path, manifest: Manifest, shard: tuple[int, int] | None = None) -> None:
        self.folder, self.manifest = folder, manifest
        self.writer = f"shard-{shard[0]}-of-{shard[1]}" if shard else "run"
        self._digest = manifest.digest

    def spans(self) -> set[Span]:
        """Those that have a file, sound or not."""
        names = (re.fullmatch(r"(\d+)-(\d+)", path.stem) for path in self.folder.glob("*.npz"))
        return {(int(name[1]), int(name[2])) for name in names if name}

    def check(self) -> bool:
        """Refuses a folder that holds another study, touching nothing. Says whether its manifest is this one."""
        for path in (self.folder, *self.folder.parents):
            if path.is_file():
                raise InputError(f"{path} is a file, where a folder is needed.")
        found = Manifest.read(self.folder)
        if found and found.digest == self._digest:
            return True
        remedy = f"Nothing was changed. Choose another folder, or delete {self.folder} to replace that study."
        spans = self.spans()
        # A run that ended before its first chunk has left nothing to protect, unless shards are still at work.
        if found and (spans or any(self.folder.glob("shard-*.lock"))):
            differences = self.manifest.differences(found, "now", "there")
            raise InputError(f"{self.folder} holds a different study: {differences}. {remedy}")
        if spans and not any(self.sealed(span) for span in spans):
            raise InputError(f"{self.folder} has no readable manifest, and chunks of a different study. {remedy}")
        return False

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Takes the folder for writing."""
        with self._needing_room():
            self.folder.mkdir(parents=True, exist_ok=True)
        with locked(self.folder / f"{self.writer}.lock") as is_new:
            if is_new:
                for leftover in self.folder.glob(f".*.{self.writer}.partial"):
                    leftover.unlink(missing_ok=True)
            with locked(self.folder / "manifest.lock", patience=60):
                if not self.check():
                    self._write(self.folder / MANIFEST, self.manifest.encoded())
            yield

    def write(self, span: Span, chunk: Chunk) -> None:
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, array in chunk.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.lib.format.write_array(entry, np.asarray(array), allow_pickle=False)
        # Not `getbuffer`: Python 3.12 can crash when it collects one that an error's traceback holds.
        content = packed.getvalue()
        self.write_sealed(span, content + self._seal(span, content))

    def read(self, span: Span) -> Chunk | None:
        """None where the chunk is missing or damaged."""
        if (sealed := self.sealed(span)) is None:
            return None
        with np.load(io.BytesIO(sealed[:-_DIGEST_BYTES]), allow_pickle=False) as archive:
            return dict(archive)

    def sealed(self, span: Span) -> bytes | None:
        """The bytes of a chunk's file, if they are sound."""
        try:
            content = self._path(span).read_bytes()
        except FileNotFoundError:
            return None
        return content if self._seal(span, content[:-_DIGEST_BYTES]) == content[-_DIGEST_BYTES:] else None

    def write_sealed(self, span: Span, sealed: bytes) -> None:
        self._write(self._path(span), sealed)

    def _path(self, span: Span) -> Path:
        return self.folder / f"{span[0]:012d}-{span[1]:012d}.npz"

    def _seal(self, span: Span, content: bytes) -> bytes:
        digest = hashlib.sha256(f"{self._digest} {span[0]} {span[1]} ".encode())
        digest.update(content)
        return digest.digest()

    def _write(self, path: Path, content: bytes) -> None:
        with self._needing_room(), replacing(path, self.writer) as partial:
            partial.write_bytes(content)

    @contextmanager
    def _needing_room(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            raise InputError(
                f"There is no room to write in {self.folder} ({error.strerror}). The chunks already there are "
                "safe: free some space, or move the folder, and run the same again to go on."
            ) from error

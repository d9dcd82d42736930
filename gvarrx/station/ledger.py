"""The files that the station wrote. Only these are deleted by retention, or served by the status page."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from gvarrx.area.changes import changes_path
from gvarrx.station.database import Database

Kind = Literal["area", "product", "recording"]

_BATCH = 500


class Limits(NamedTuple):
    max_age: float | None  # seconds
    max_size: int | None  # bytes
    recording_max_age: float | None


class Ledger:
    """Paths count from the output folder. All but `add` wait for the disk: call them off the event loop."""

    def __init__(self, folder: Path, database: Database) -> None:
        self._folder = folder
        self._database = database

    def add(self, path: str, kind: Kind) -> None:
        with suppress(OSError):  # someone has taken it already
            found = (self._folder / path).stat()
            self._database.write(
                "REPLACE INTO files VALUES (?, ?, ?, ?)",
                path,
                kind,
                found.st_size + _size(changes_path(self._folder / path)),
                found.st_mtime_ns,
            )

    def has(self, path: str) -> bool:
        return bool(self._database.read("SELECT 1 FROM files WHERE path = ?", path.removesuffix(".changes")))

    def matching(self, pattern: str, kind: Kind) -> list[str]:
        rows = self._database.read("SELECT path FROM files WHERE path GLOB ? AND kind = ?", pattern, kind)
        return sorted(path for (path,) in rows)

    def latest(self, count: int) -> list[str]:
        rows = self._database.read("SELECT path FROM files ORDER BY modified_ns DESC LIMIT ?", count)
        return [path for (path,) in reversed(rows)]

    def prune(self, limits: Limits) -> int:
        """Delete the oldest files until the limits hold. Returns how many went."""
        deleted = 0
        for age, kind in ((limits.max_age, "*"), (limits.recording_max_age, "recording")):
            if age:
                deleted += self._prune_before(round((time.time() - age) * 1e9), kind)
        return deleted + (self._prune_to(limits.max_size) if limits.max_size else 0)

    def _prune_before(self, modified_ns: int, kind: str) -> int:
        rows = self._database.read(
            "SELECT path, modified_ns FROM files WHERE modified_ns < ? AND kind GLOB ? ORDER BY 2 LIMIT ?",
            modified_ns,
            kind,
            _BATCH,
        )
        return sum(self._delete(*row) for row in rows)

    def _prune_to(self, max_size: int) -> int:
        excess = sum(total for (total,) in self._database.read("SELECT total(size) FROM files")) - max_size
        if excess <= 0:
            return 0
        # Files that others have taken away count no more.
        present = []
        for path, modified_ns, size in self._database.read(
            "SELECT path, modified_ns, size FROM files ORDER BY 2"
        ):
            if (self._folder / path).exists():
                present.append((path, modified_ns, size))
            else:
                self._forget(path)
                excess -= size
        deleted = 0
        for path, modified_ns, size in present:
            if excess <= 0:
                break
            deleted += self._delete(path, modified_ns)
            excess -= size
        return deleted

    def _delete(self, path: str, modified_ns: int) -> bool:
        """A file that has changed since the station wrote it is someone else's now."""
        file = self._folder / path
        try:
            is_ours = file.lstat().st_mtime_ns == modified_ns
        except FileNotFoundError:
            is_ours = False
        if is_ours:
            file.unlink()
            changes_path(file).unlink(missing_ok=True)
        self._forget(path)
        return is_ours

    def _forget(self, path: str) -> None:
        self._database.write("DELETE FROM files WHERE path = ?", path)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0

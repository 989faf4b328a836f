"""An output folder that appears whole or not at all, and replaces nothing but an earlier output.

It is built in a hidden folder beside its place and then renamed. An earlier output first steps aside
to NAME.issp-old, from where `restore` brings it back if the job dies between the two renames.
An object store cannot rename a folder in one step, and takes the way of `moving` instead.
"""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from issp_spark import __version__
from issp_spark.job.output import moving
from issp_spark.job.output.places import locate_output
from issp_spark.spark.storage.filesystems import FileError, Place

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

MANIFEST = "_issp-spark.json"  # Spark's readers pass over names that begin with _


def _is_litter(name: str) -> bool:
    return name in (".DS_Store", "Thumbs.db") or (name.startswith(".") and name.endswith(".crc"))


def _aside(target: Place) -> Place:
    return target.parent / f"{target.name}.issp-old"


def restore(target: Place) -> None:
    """Make the output whole again after a job that was killed as it moved it."""
    if not target.renames_whole:
        moving.finish(target)
    if not target.exists() and (_aside(target) / MANIFEST).exists():
        _aside(target).rename(target)


class Output:
    """Making one checks that `path` may be and can be written, so make it before any budget is spent."""

    def __init__(self, spark: SparkSession, path: str, command: str, overwrite: bool) -> None:
        self.name, self.command, self.overwrite = path, command, overwrite
        self.target = locate_output(spark, path)
        if not self.target.movable():
            raise FileError(
                f"{path} is the current folder, a root or a mount point, so an output cannot take its place. "
                "Give a new folder inside it."
            )
        restore(self.target)
        self._check()
        self._probe()

    @contextmanager
    def staged(self) -> Iterator[Place]:
        """Yields a folder to fill, which becomes the output if the block ends well."""
        folder = self._scratch()
        try:
            yield folder
            manifest = {"format": 1, "command": self.command, "version": __version__}
            entries = [name for name in folder.entries() or [] if not _is_litter(name)]
            (folder / MANIFEST).write(json.dumps(manifest | {"entries": entries}, indent=2) + "\n")
            self._check()  # again: the fit took time
            if self.target.renames_whole:
                self._swap(folder)
            else:
                moving.replace(self.target, folder, seals=("_SUCCESS", MANIFEST))
        finally:
            with suppress(FileError):
                if self.target.renames_whole or not moving.is_pending(self.target):
                    folder.delete()

    def _scratch(self) -> Place:
        return self.target.parent / f"{moving.STAGED}{uuid.uuid4().hex[:12]}"

    def _check(self) -> None:
        if _aside(self.target).exists():
            self._check_replaceable(_aside(self.target), str(_aside(self.target)))
        if self.target.exists() and self._check_replaceable(self.target, self.name) and not self.overwrite:
            raise FileError(
                f"{self.name} already exists. Give another --output, or --overwrite to replace it."
            )

    def _check_replaceable(self, folder: Place, name: str) -> bool:
        """Whether `folder` holds an earlier output. Raises if it holds anything else."""
        entries = folder.entries()
        if entries is None:
            raise FileError(f"{name} already exists and is a file. Give a new folder as --output.")
        present = {entry for entry in entries if not _is_litter(entry)}
        if not present:
            return False
        try:
            manifest = json.loads((folder / MANIFEST).read())
            command, strangers = manifest["command"], present - {MANIFEST, *manifest["entries"]}
        except (ValueError, KeyError, TypeError):
            command, strangers = None, present
        if command != self.command:
            raise FileError(
                f"{name} already exists and is not an output of `issp-spark {self.command}`, so not even "
                "--overwrite replaces it. Give another --output, or move it away."
            )
        if strangers:
            raise FileError(
                f"{name} already exists and holds {min(strangers)}, which issp-spark did not write and "
                "--overwrite will not delete. Move it away, or give another --output."
            )
        return True

    def _probe(self) -> None:
        first, second = self._scratch(), self._scratch()
        try:
            (first / "probe").write("")
            first.rename(second)
            second.delete()
        except FileError as error:
            with suppress(FileError):
                first.delete()
            reason = str(error).partition(": ")[2]
            raise FileError(
                f"Cannot write {self.name}: {reason} The job must be able to make folders in {self.target.parent}."
            ) from error

    def _swap(self, folder: Place) -> None:
        restore(self.target)
        self._discard(_aside(self.target))
        folder.replace(self.target, _aside(self.target))
        with suppress(FileError):  # the new output is in place
            self._discard(_aside(self.target))

    def _discard(self, folder: Place) -> None:
        """Renamed first, so that a half-deleted folder is never taken for an earlier output."""
        if folder.exists():
            scratch = self._scratch()
            folder.rename(scratch)
            scratch.delete()

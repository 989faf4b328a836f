"""The few file operations that an output or a saved stage needs, on the driver's disk or on any Hadoop file system."""

from __future__ import annotations

import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from issp_spark.spark.storage.paths import file_uri, real_path, spark_name

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class FileError(ValueError):
    """A path cannot be used. The message holds paths and the file system's reason, never data."""


class Place(ABC):
    """A file or folder that may not exist yet. `uri` is its name for Spark. Operations raise FileError."""

    uri: str
    name: str
    renames_whole = True  # false on an object store, which copies a folder file by file

    @abstractmethod
    def __truediv__(self, name: str) -> Place: ...

    @property
    @abstractmethod
    def parent(self) -> Place: ...

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def entries(self) -> list[str] | None:
        """The names in this folder, or None if it is not a folder."""

    @abstractmethod
    def read(self) -> bytes: ...

    @abstractmethod
    def write(self, text: str, *, new: bool = False) -> None:
        """Write a file as UTF-8, making the folders above it. With `new`, fail if it exists."""

    @abstractmethod
    def rename(self, target: Place) -> None:
        """`target` must not exist."""

    @abstractmethod
    def delete(self) -> None:
        """Delete this file or folder, if it is there."""

    def movable(self) -> bool:
        return bool(self.name)

    def replace(self, target: Place, aside: Place) -> None:
        """Take the place of `target`, which moves to `aside`, and back again if that fails."""
        try:
            if target.exists():
                target.rename(aside)
            self.rename(target)
        except BaseException:
            with suppress(FileError):
                if aside.exists() and not target.exists():
                    aside.rename(target)
            raise


@contextmanager
def as_file_error(action: str, path: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = getattr(error, "java_exception", None)
        reason = getattr(error, "strerror", None) or (cause.toString() if cause else str(error))
        first_line = reason.strip().partition("\n")[0]
        raise FileError(f"Cannot {action} {path}: {first_line.rstrip('.')}.") from error


class LocalPlace(Place):
    """Plain files, without the checksum files that Hadoop would put beside them. Links are followed."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(real_path(path))
        self.uri, self.name = file_uri(self.path), self.path.name

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> Place:
        return type(self)(self.path / name)

    @property
    def parent(self) -> Place:
        return type(self)(self.path.parent)

    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def entries(self) -> list[str] | None:
        with as_file_error("list", str(self)):
            return sorted(os.listdir(self.path)) if self.path.is_dir() else None

    def read(self) -> bytes:
        with as_file_error("read", str(self)):
            return self.path.read_bytes()

    def write(self, text: str, *, new: bool = False) -> None:
        with as_file_error("write", str(self)):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("xb" if new else "wb") as file:
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())

    def rename(self, target: Place) -> None:
        with as_file_error("rename", str(self)):
            os.rename(self.path, str(target))

    def delete(self) -> None:
        if self.exists():
            with as_file_error("delete", str(self)):
                (shutil.rmtree if self.path.is_dir() else os.unlink)(self.path)

    def movable(self) -> bool:
        return not os.path.ismount(self.path) and self.path != Path.cwd()


class MountedPlace(LocalPlace):
    """An object store that Databricks mounts as a folder. Spark does not know it by a `file:` name."""

    renames_whole = False

    def __init__(self, path: str | Path) -> None:
        super().__init__(path)
        name = self.path.as_posix()
        self.uri = f"dbfs:{name.removeprefix('/dbfs')}" if name.startswith("/dbfs/") else name


class HadoopPlace(Place):
    def __init__(self, jvm: Any, system: Any, path: Any) -> None:
        self.jvm, self.system, self.path = jvm, system, path
        self.uri, self.name = path.toString(), path.getName()
        self.renames_whole = self.uri.partition(":")[0] in ("hdfs", "webhdfs", "swebhdfs", "viewfs")

    @classmethod
    def at(cls, spark: SparkSession, path: str) -> HadoopPlace:
        """Under classic Spark. Without a scheme, `path` is on the session's default file system."""
        name = spark_name(path)
        with as_file_error("use", path):
            given = spark._jvm.org.apache.hadoop.fs.Path(name)  # type: ignore[union-attr]
            system = given.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf())
            return cls(spark._jvm, system, system.makeQualified(given))

    def __str__(self) -> str:
        return self.uri

    def __truediv__(self, name: str) -> Place:
        # Built from its parts: Path.suffix would take a colon in this folder's name for a scheme.
        uri = self.path.toUri()
        child = self.jvm.org.apache.hadoop.fs.Path(
            uri.getScheme(), uri.getAuthority(), f"{uri.getPath().rstrip('/')}/{name}"
        )
        return HadoopPlace(self.jvm, self.system, child)

    @property
    def parent(self) -> Place:
        return HadoopPlace(self.jvm, self.system, self.path.getParent() or self.path)

    def exists(self) -> bool:
        with as_file_error("reach", self.uri):
            return self.system.exists(self.path)

    def entries(self) -> list[str] | None:
        with as_file_error("list", self.uri):
            if not self.system.exists(self.path) or not self.system.getFileStatus(self.path).isDirectory():
                return None
            return sorted(status.getPath().getName() for status in self.system.listStatus(self.path))

    def read(self) -> bytes:
        with as_file_error("read", self.uri):
            stream = self.system.open(self.path)
            try:
                return bytes(self.jvm.org.apache.hadoop.io.IOUtils.readFullyToByteArray(stream))
            finally:
                stream.close()

    def write(self, text: str, *, new: bool = False) -> None:
        with as_file_error("write", self.uri):
            stream = self.system.create(self.path, not new)
            try:
                stream.write(bytearray(text.encode()))
            finally:
                stream.close()

    def rename(self, target: Place) -> None:
        with as_file_error("rename", self.uri):
            # Hadoop would move the folder into a target that exists.
            if target.exists() or not self.system.rename(
                self.path, self.jvm.org.apache.hadoop.fs.Path(target.uri)
            ):
                raise OSError(f"the file system would not move it to {target}")

    def delete(self) -> None:
        with as_file_error("delete", self.uri):
            if self.system.exists(self.path) and not self.system.delete(self.path, True):
                raise OSError("the file system would not delete it")

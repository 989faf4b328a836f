"""Saving and loading stages as versioned JSON, under classic Spark and Spark Connect.

The document has the keys of Spark ML's own metadata, so Pipeline and CrossValidator can hold the stage.
"""

from __future__ import annotations

import json
import os
import time
from typing import Any, ClassVar, TypeVar

from pyspark.ml.param import Param, Params
from pyspark.ml.util import MLReadable, MLReader, MLWritable, MLWriter

from issp_spark import __version__
from issp_spark.spark.storage.stages import read_document, write_document

FORMAT = 3
# The params of format 3, with the defaults that format 2 implies. A stage that needs none is saved in format 2.
ADDED_PARAMS = {"family": "gaussian", "fixedEffects": False, "offsetCol": None}

Stage = TypeVar("Stage", bound="SavedAsJson")


class SavedAsJson(Params, MLReadable, MLWritable):
    """Gives a stage `save`, `write`, `load` and `read`.

    A stage whose params are plain JSON, and whose constructor needs no argument, only has to inherit this.
    One with more state overrides `_state` and `_from_state`.
    """

    _unsaved_params: ClassVar[frozenset[str]] = frozenset()

    def write(self) -> _Writer:
        return _Writer(self)

    @classmethod
    def read(cls: type[Stage]) -> MLReader[Stage]:
        return _Reader(cls)

    def _state(self) -> dict[str, Any]:
        """What to save beside the params."""
        return {}

    @classmethod
    def _from_state(cls: type[Stage], document: dict[str, Any]) -> Stage:
        """A stage with no params set yet, from a document that holds the keys of `_state`."""
        return cls()


def _class_name(cls: type) -> str:
    """The package's own stages go by their public names, which outlive any move between modules."""
    module = "issp_spark" if cls.__module__.startswith("issp_spark.") else cls.__module__
    return f"{module}.{cls.__name__}"


class _Writer(MLWriter):
    def __init__(self, stage: SavedAsJson) -> None:
        super().__init__()
        self.stage = stage

    def save(self, path: str | os.PathLike[str]) -> None:
        self.saveImpl(os.fspath(path))

    def saveImpl(self, path: str) -> None:
        write_document(self.sparkSession, path, self.document(), overwrite=self.shouldOverwrite)

    def document(self) -> str:
        """The line of JSON that `save` puts in the folder PATH/metadata."""
        given, state = self._by_name(self.stage._paramMap), self.stage._state()
        defaults = self._by_name(self.stage._defaultParamMap)
        defaults = {
            name: value for name, value in defaults.items() if (name, value) not in ADDED_PARAMS.items()
        }
        document = {
            "class": _class_name(type(self.stage)),
            "format": FORMAT if ADDED_PARAMS.keys() & {*given, *defaults} else 2,
            "isspVersion": __version__,
            "sparkVersion": self.sparkSession.version,
            "timestamp": round(time.time() * 1000),
            "uid": self.stage.uid,
            "paramMap": given,
            "defaultParamMap": defaults,
            **state,
        }
        return json.dumps(document, allow_nan=False)

    def _by_name(self, values: dict[Param, Any]) -> dict[str, Any]:
        return {p.name: value for p, value in values.items() if p.name not in self.stage._unsaved_params}


class _Reader(MLReader[Stage]):
    def __init__(self, cls: type[Stage]) -> None:
        super().__init__()
        self.cls = cls

    def load(self, path: str | os.PathLike[str]) -> Stage:
        """Raises ValueError if `path` is missing, damaged, newer than this version, or another stage."""
        path = os.fspath(path)
        document = self._document(path)
        try:
            stage = self.cls._from_state(document)
            stage._resetUid(document["uid"])
            stage._setDefault(**self._params(stage, document["defaultParamMap"]))
            stage._set(**self._params(stage, document["paramMap"]))
        except KeyError as error:
            raise _damaged(path, f"it has no {error}") from error
        except (TypeError, ValueError) as error:
            raise ValueError(f"Cannot load {path}. {error}") from error
        return stage

    def _document(self, path: str) -> dict[str, Any]:
        try:
            lines = read_document(self.sparkSession, path)
        except Exception as error:
            if "Checksum" in str(error) or "FAILED_READ_FILE" in str(error):
                raise _damaged(path, "its metadata is unreadable or fails its checksum") from error
            raise
        if not lines:
            raise ValueError(
                f"There is no saved {self.cls.__name__} at {path}: its metadata folder is missing or empty. "
                "Give the path that was passed to save()."
            )
        try:
            document = json.loads("\n".join(lines))
            found = document["class"]
        except (ValueError, TypeError, KeyError) as error:
            raise _damaged(path, "its metadata is not the JSON of a stage") from error
        if found != _class_name(self.cls):
            raise ValueError(f"{path} holds a {found}, not a {self.cls.__name__}. Load it with that class.")
        version = document.get("format")
        if type(version) is not int or version < 1:
            raise _damaged(path, "it has no format number")
        if version > FORMAT:
            raise ValueError(
                f"{path} was saved in format {version} by a newer issp-spark; this one, {__version__}, "
                f"reads up to format {FORMAT}. Upgrade issp-spark."
            )
        return document

    @staticmethod
    def _params(stage: SavedAsJson, values: Any) -> dict[str, Any]:
        if not isinstance(values, dict):
            raise ValueError("Its params are damaged.")
        for name in values:
            if not stage.hasParam(name) or name in stage._unsaved_params:
                raise ValueError(f"It sets {name!r}, so it is damaged or comes from a newer issp-spark.")
        return values


def _damaged(path: str, reason: str) -> ValueError:
    return ValueError(f"{path} is damaged: {reason}. Restore it from a copy.")

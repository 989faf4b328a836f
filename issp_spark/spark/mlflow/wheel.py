"""The running package as a wheel, for where neither a checkout nor a build tool is at hand."""

from __future__ import annotations

import base64
import hashlib
import zipfile
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

from issp_spark import __version__


def write_wheel(folder: Path) -> Path:
    """The wheel lists no dependencies and no command: whoever installs it names the libraries beside it."""
    stem = f"issp_spark-{__version__}"
    info = f"{stem}.dist-info"
    files = dict(_sources(resources.files("issp_spark"), "issp_spark"))
    files[f"{info}/METADATA"] = f"Metadata-Version: 2.1\nName: issp-spark\nVersion: {__version__}\n".encode()
    files[f"{info}/WHEEL"] = (
        b"Wheel-Version: 1.0\nGenerator: issp-spark\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    )
    record = [f"{name},sha256={_digest(content)},{len(content)}\n" for name, content in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    path = folder / f"{stem}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as wheel:
        for name, content in files.items():
            wheel.writestr(name, content)
    return path


def _sources(folder: Any, name: str) -> Iterator[tuple[str, bytes]]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _sources(entry, f"{name}/{entry.name}")
        elif entry.name.endswith((".py", ".typed")):
            yield f"{name}/{entry.name}", entry.read_bytes()


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()

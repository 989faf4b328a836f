"""A budget's entries in a file, which processes share under a lock (docs/formats.md has the format).

The file is changed in place and never renamed, so every link to it and every mount of it share one record and
one lock. The first line, of fixed length, vouches for the entries after it. To add an entry:

1. the first line announces it, as `pending` bytes that count for nothing;
2. the entry is appended;
3. the first line takes it in.

Each step reaches the disk before the next, and the first line is one write within one sector. So a kill leaves
the entry wholly in or wholly out, and a fit starts only once it is in. Any other state is damage.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from issp_spark.errors import BudgetFileError
from issp_spark.privacy.budget.account import Account, Entry

FORMAT = 1
HEAD = 192  # bytes in the first line
PATIENCE = 60.0  # seconds to wait for the lock

_STORAGE = "A budget needs storage with file locks and writes in place, such as a local disk or NFS."


def _lines(entries: Sequence[Entry]) -> bytes:
    return "".join(json.dumps(entry) + "\n" for entry in entries).encode()


def _head(body: bytes, pending: int = 0) -> bytes:
    numbers = {"issp_spark_budget": FORMAT, "bytes": len(body), "pending": pending}
    digest = hashlib.sha256(json.dumps(numbers).encode() + body).hexdigest()
    return json.dumps(numbers | {"sha256": digest}).ljust(HEAD - 1).encode() + b"\n"


def _write(descriptor: int, content: bytes, offset: int) -> None:
    while content:
        written = os.pwrite(descriptor, content, offset)
        content, offset = content[written:], offset + written
    os.fsync(descriptor)


def _write_new(path: str, content: bytes) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
    try:
        _write(descriptor, content, 0)
    except OSError:
        os.unlink(path)
        raise
    finally:
        os.close(descriptor)


class BudgetFile:
    """Its caller keeps the threads of one process apart."""

    def __init__(self, path: Any) -> None:
        name = os.fspath(path) if isinstance(path, os.PathLike) else path
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"A budget's path must name a file, but is {path!r}.")
        if re.match(r"\w[\w+.-]+:/", name):
            raise BudgetFileError(f"The budget's path {name} is a URI. {_STORAGE} Give a plain path there.")
        if os.name != "posix":
            raise BudgetFileError("A budget in a file needs the file locks of Linux or macOS.")
        self.path = os.path.abspath(os.path.expanduser(name))
        self._seen = b""

    def create(self, account: Account) -> None:
        """Make the file, whole or not at all, unless something of that name exists."""
        if os.path.lexists(self.path):
            return
        body, folder = _lines(account.entries), os.path.dirname(self.path)
        draft = os.path.join(folder, f".issp-new-{uuid.uuid4().hex}")
        try:
            _write_new(draft, _head(body) + body)
            with suppress(FileExistsError):
                try:
                    os.link(draft, self.path)
                except OSError:  # storage without hard links, where a kill now leaves a damaged file
                    _write_new(self.path, _head(body) + body)
        except OSError as error:
            raise BudgetFileError(f"Cannot make the budget file {self.path}: {error.strerror}.") from None
        finally:
            with suppress(OSError):
                Path(draft).unlink()
        with suppress(OSError):  # not all storage can flush a folder
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    @contextmanager
    def held(self, *, to_change: bool) -> Iterator[Account]:
        """The account as it stands. Entries that the block adds are on the disk when it ends."""
        try:
            with (
                open(self.path, "r+b" if to_change else "rb", buffering=0) as file,
                self._locked(file.fileno(), exclusive=to_change),
            ):
                body = self._body(file)
                account = Account([json.loads(line) for line in body.splitlines()])
                known = len(account.entries)
                yield account
                if added := _lines(account.entries[known:]):
                    self._append(file.fileno(), body, added)
                self._seen = body + added
        except FileNotFoundError:
            raise BudgetFileError(
                f"There is no budget file {self.path}. Check the path. If the budget is new, make it first "
                "with `issp-spark budget`; if its file is lost, so is the count of what was spent."
            ) from None
        except OSError as error:
            raise BudgetFileError(
                f"Cannot {'write' if to_change else 'read'} the budget file {self.path}: {error.strerror}. {_STORAGE}"
            ) from None

    @contextmanager
    def _locked(self, descriptor: int, *, exclusive: bool) -> Iterator[None]:
        """The system frees the lock of a process that dies."""
        import fcntl

        deadline = time.monotonic() + PATIENCE
        while True:
            with suppress(BlockingIOError):
                fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
                break
            if time.monotonic() > deadline:
                raise BudgetFileError(
                    f"Another process has kept the budget file {self.path} locked for {PATIENCE:g} seconds. "
                    "Let it finish, or end it, and try again."
                )
            time.sleep(0.005)
        try:
            yield
        finally:
            fcntl.flock(descriptor, fcntl.LOCK_UN)  # closing is not enough if the process forked meanwhile

    def _body(self, file: Any) -> bytes:
        head, version, body = file.read(HEAD), None, None
        with suppress(ValueError, TypeError, KeyError):
            numbers = json.loads(head.partition(b"\n")[0])
            version, rest = numbers["issp_spark_budget"], file.readall()
            size, pending = numbers["bytes"], numbers["pending"]
            if head == _head(rest[:size], pending) and len(rest) <= size + pending:
                body = rest[:size]
        if body is None and isinstance(version, int) and version > FORMAT:
            raise BudgetFileError(
                f"The budget file {self.path} says that it has format {version}, and this issp-spark reads "
                f"format {FORMAT}. Upgrade issp-spark."
            )
        if body is None or not body.startswith(self._seen):
            fault = "damaged, or is no budget file" if body is None else "not the one that was opened before"
            raise BudgetFileError(
                f"The budget file {self.path} is {fault}. It is left as it is, and pays for no fit. Work out "
                "what was spent, and make a new budget of what remains under another name."
            )
        return body

    def _append(self, descriptor: int, body: bytes, added: bytes) -> None:
        end = HEAD + len(body)
        if os.fstat(descriptor).st_size > end:  # what a killed process left pending
            os.ftruncate(descriptor, end)
            os.fsync(descriptor)
        _write(descriptor, _head(body, len(added)), 0)
        _write(descriptor, added, end)
        _write(descriptor, _head(body + added), 0)

"""Put a finished folder in its place on an object store, where a rename is a copy that can stop halfway.

A plan is written first, so the next job can finish a move that was killed. The seals, the files that say
an output is whole, leave first and arrive last: a folder that has them is never a part or a mixture.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from issp_spark.spark.storage.filesystems import FileError, Place

STAGED = ".issp-new-"
_PLAN, _CLEARED = "plan.json", "cleared"


def _journal(target: Place) -> Place:
    return target.parent / f".issp-move-{target.name}"


def is_pending(target: Place) -> bool:
    return (_journal(target) / _PLAN).exists()


def replace(target: Place, staged: Place, seals: Sequence[str]) -> None:
    """`staged`, a folder beside `target`, takes its place. The last of the `seals` is written last."""
    texts = {name: (staged / name).read().decode() for name in seals if (staged / name).exists()}
    for name in texts:
        (staged / name).delete()
    old = sorted(target.entries() or [], key=lambda name: name not in seals)
    plan = {"staged": staged.name, "old": old, "new": staged.entries(), "seals": texts}
    _journal(target).delete()
    (_journal(target) / _PLAN).write(json.dumps(plan))
    finish(target)


def finish(target: Place) -> None:
    """Carry out the plan for `target`, if there is one. Every step can be repeated."""
    if not is_pending(target):
        return
    journal = _journal(target)
    if (plan := _read(journal / _PLAN)) is not None:
        staged = target.parent / plan["staged"]
        cleared = (journal / _CLEARED).exists()
        # If the staged folder has been deleted by hand, the earlier output is all there is.
        if not cleared and set(plan["new"]) <= set(staged.entries() or []):
            for name in plan["old"]:
                (target / name).delete()
            if target.entries() == []:
                target.delete()
            (journal / _CLEARED).write("")
            cleared = True
        if cleared:
            _merge(staged, target)
            if set(plan["new"]) <= set(target.entries() or []):
                for name, text in plan["seals"].items():
                    (target / name).write(text)
    (journal / _PLAN).delete()  # before the mark that stops it from clearing again
    journal.delete()


def _merge(source: Place, target: Place) -> None:
    """An object store shows a file only once it is whole, so one that has arrived is not copied again."""
    if not source.exists():
        return
    if not target.exists():
        source.rename(target)
        return
    for name in source.entries() or []:
        _merge(source / name, target / name)
    source.delete()


def _read(file: Place) -> dict[str, Any] | None:
    """None if the job died while it wrote the plan, and so had moved nothing."""
    raw = file.read()
    try:
        plan = json.loads(raw)
    except ValueError:
        return None
    try:
        names = [plan["staged"], *plan["old"], *plan["new"], *plan["seals"]]
        if plan["staged"].startswith(STAGED) and all(name.strip(".") and "/" not in name for name in names):
            return plan
    except (KeyError, TypeError, AttributeError):
        pass
    raise FileError(f"{file} is damaged. Delete {file.parent}, and check the output beside it.")

"""Outputs on a stand-in for an object store, which copies and deletes file by file, with a kill at each step."""

import json
import shutil

import pytest

from issp_spark.job.output import folder as output
from issp_spark.job.output.folder import MANIFEST, Output, restore
from issp_spark.spark.storage.filesystems import FileError, MountedPlace
from tests.job.support import contents

OLD = {"_SUCCESS": "", "both": "old", "gone": "old", "model/part": "old"}
NEW = {"_SUCCESS": "", "both": "new", "more": "new", "model/part": "new", "model/other": "new"}


class Store(MountedPlace):
    steps = None  # left before the kill

    def step(self):
        if Store.steps is not None:
            Store.steps -= 1
            if Store.steps < 0:
                raise KeyboardInterrupt

    def files(self):
        return sorted(file for file in [self.path, *self.path.rglob("*")] if file.is_file())

    def write(self, text, *, new=False):
        self.step()
        super().write(text, new=new)

    def rename(self, target):
        for file in self.files():
            (target / str(file.relative_to(self.path))).write(file.read_text())
        self.delete()

    def delete(self):
        for file in self.files():
            self.step()
            file.unlink()
        super().delete()


@pytest.fixture
def target(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "locate_output", lambda spark, path: Store(path))
    return Store(tmp_path / "out")


def write(target, files, steps=None):
    """Whether the write ended before the kill."""
    try:
        with Output(None, str(target), "fit", True).staged() as folder:
            for name, text in files.items():
                (folder / name).write(text)
            Store.steps = steps
    except KeyboardInterrupt:
        return False
    finally:
        Store.steps = None
    return True


def held(target):
    return {name: data.decode() for name, data in contents(target.path).items() if name != MANIFEST}


def states(target, earlier):
    """What a reader finds after a kill at each step in turn, and again after the next job has started."""
    for steps in range(200):
        shutil.rmtree(target.parent.path)
        assert not earlier or write(target, earlier)
        ended = write(target, NEW, steps)
        found = held(target), (target / MANIFEST).exists()
        restore(target)
        yield *found, held(target)
        if ended:
            return
    pytest.fail("the write never ended")


@pytest.mark.parametrize("earlier", [{}, OLD])
def test_a_folder_marked_as_whole_is_whole_and_the_next_job_finishes_a_move(target, earlier):
    finished = 0
    for found, manifest, restored in states(target, earlier):
        if manifest or "_SUCCESS" in found:
            assert found | {"_SUCCESS": ""} in (OLD, NEW)
        assert restored == NEW or restored == found == earlier
        finished += found not in (earlier, NEW)
        assert write(target, OLD) and held(target) == OLD
    assert finished > len(NEW)


def test_plain_renames_would_leave_a_part_marked_as_whole(target, monkeypatch):
    """The control."""
    monkeypatch.setattr(Store, "renames_whole", True)
    assert any("_SUCCESS" in found and found not in (OLD, NEW) for found, _, _ in states(target, OLD))


def test_a_move_whose_staged_folder_was_deleted_keeps_the_earlier_output(target, tmp_path):
    write(target, OLD)
    assert not write(target, NEW, steps=4)  # the manifest, two seals, the plan
    assert (tmp_path / ".issp-move-out/plan.json").exists()
    shutil.rmtree(next(tmp_path.glob(".issp-new-*")))
    restore(target)
    assert held(target) == OLD
    assert [entry.name for entry in tmp_path.iterdir()] == ["out"]


def test_a_plan_that_points_elsewhere_is_not_followed(target):
    plan = {"staged": ".issp-new-1", "old": [".."], "new": [], "seals": {}}
    (target.parent / ".issp-move-out" / "plan.json").write(json.dumps(plan))
    with pytest.raises(FileError, match="is damaged"):
        restore(target)

"""Each test runs on the local disk and on a Hadoop file system: a ViewFs mount of the same folder."""

import uuid

import pytest

from issp_spark.job.output import places
from issp_spark.job.output.folder import MANIFEST, Output
from issp_spark.spark.storage.filesystems import FileError
from tests.job.support import contents


@pytest.fixture(params=["local", "hadoop"])
def base(request, spark, tmp_path):
    """The name of tmp_path for the job."""
    if request.param == "local":
        yield str(tmp_path)
        return
    name = f"t{uuid.uuid4().hex}"
    key = f"fs.viewfs.mounttable.{name}.link./mount"
    spark.conf.set(key, tmp_path.as_uri())
    assert isinstance(places.locate(spark, f"viewfs://{name}/mount/out"), places.HadoopPlace)
    yield f"viewfs://{name}/mount"
    spark.conf.unset(key)


@pytest.fixture
def write(spark, base):
    def write(text, overwrite=False, command="fit", name="out"):
        with Output(spark, f"{base}/{name}", command, overwrite).staged() as folder:
            (folder / "result").write(text)

    return write


def names(folder):
    return sorted(entry.name for entry in folder.iterdir())


def test_an_output_is_kept_unless_overwritten(write, tmp_path):
    write("größe")
    with pytest.raises(FileError, match="already exists"):
        write("second")
    assert (tmp_path / "out/result").read_text(encoding="utf-8") == "größe"
    write("third", overwrite=True)
    assert (tmp_path / "out/result").read_text() == "third"
    assert names(tmp_path) == ["out"]


def test_an_empty_folder_and_a_new_path_are_both_fine(write, tmp_path):
    (tmp_path / "out").mkdir()
    write("one")
    write("two", name="new/deep [1]/10:30")
    assert (tmp_path / "out/result").read_text() == "one"
    assert (tmp_path / "new/deep [1]/10:30/result").read_text() == "two"


@pytest.mark.parametrize("what", ["folder", "file", "added", "other command", "aside"])
def test_nothing_but_an_earlier_output_is_replaced(what, write, tmp_path):
    if what in ("added", "other command"):
        write("earlier", command="fit" if what == "added" else "predict")
    if what != "other command":
        mine = tmp_path / {"file": "out", "aside": "out.issp-old/notes"}.get(what, "out/notes")
        mine.parent.mkdir(exist_ok=True)
        mine.write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(FileError, match="already exists"):
        write("new", overwrite=True)
    assert contents(tmp_path) == before


def test_a_place_that_cannot_be_written_is_noticed_at_the_start(spark, base, tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(FileError, match="Cannot write"):
        Output(spark, f"{base}/file/out", "fit", False)


def test_an_output_that_appears_during_the_fit_is_kept(spark, base, write, tmp_path):
    late = Output(spark, f"{base}/out", "fit", False)
    write("first")
    with pytest.raises(FileError, match="already exists"), late.staged() as folder:
        (folder / "result").write("late")
    assert (tmp_path / "out/result").read_text() == "first"
    assert names(tmp_path) == ["out"]


@pytest.mark.slow
@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("step", range(6))
def test_a_stop_at_any_step_leaves_one_whole_output(step, killed, spark, base, write, tmp_path, monkeypatch):
    """A killed job does no clearing up: from `step` on, every change to the file system fails."""
    write("old")
    output = Output(spark, f"{base}/out", "fit", True)
    changes = iter(range(100))

    def failing(change):
        def attempt(*arguments):
            number = next(changes)
            if number == step or (killed and number > step):
                raise KeyboardInterrupt
            return change(*arguments)

        return attempt

    with monkeypatch.context() as patch:
        kind = type(output.target)
        for name in ("write", "rename", "delete"):
            patch.setattr(kind, name, failing(getattr(kind, name)))
        with pytest.raises(KeyboardInterrupt), output.staged() as folder:
            (folder / "result").write("new")
    if (killed, step) == (True, 3):  # between the two renames
        assert (tmp_path / "out.issp-old/result").read_text() == "old"
        with pytest.raises(FileError, match="already exists"):
            write("next")
    assert (tmp_path / "out/result").read_text() == ("old" if step <= 3 else "new")
    assert (tmp_path / "out" / MANIFEST).exists()
    if step <= 3 and not killed:
        assert names(tmp_path) == ["out"]
    write("next", overwrite=True)
    assert [name for name in names(tmp_path) if not name.startswith(".")] == ["out"]


def test_the_current_folder_is_not_moved(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FileError, match="current folder"):
        Output(spark, str(tmp_path), "fit", True)


def test_an_unknown_file_system_is_named(spark):
    with pytest.raises(FileError, match='No FileSystem for scheme "nosuch"'):
        Output(spark, "nosuch:///out", "fit", False)

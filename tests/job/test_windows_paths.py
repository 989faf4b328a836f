"""Paths keep their drive on Windows. These tests run anywhere: they use its rules for paths, and no disk."""

import ntpath
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest

from issp_spark.job.output import places
from issp_spark.reading.files import local_path
from issp_spark.spark.storage import filesystems, paths

ON_DISK = {"D:/data/a[1].csv"}


@pytest.fixture
def windows(monkeypatch):
    r"""The current folder is C:\work, and Z: is mapped to a share."""

    def absolute(path):
        return ntpath.normpath(ntpath.join(r"C:\work", path))

    def real(path):
        return absolute(path).replace("Z:", r"\\server\share")

    system = SimpleNamespace(abspath=absolute, realpath=real, exists=ON_DISK.__contains__)
    monkeypatch.setattr(paths, "WINDOWS", True)
    monkeypatch.setattr(paths, "os", SimpleNamespace(path=system))
    monkeypatch.setattr(filesystems, "Path", PureWindowsPath)
    monkeypatch.delenv("DATABRICKS_RUNTIME_VERSION", raising=False)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        *((path, r"D:\x\a b") for path in (r"D:\x\a b", "D:/x/a b", "/D:/x/a b", r"file:\D:\x\a b")),
        *((f"file:{host}/D:/x/a b", r"D:\x\a b") for host in ("", "//", "//localhost")),
        (r"out\a", r"C:\work\out\a"),
        (r"Z:\out", r"Z:\out"),
    ],
)
def test_an_output_keeps_its_drive_under_connect(windows, monkeypatch, given, expected):
    monkeypatch.setattr(places, "is_connect", lambda spark: True)
    place = places.locate(None, given)
    assert str(place) == expected
    assert (place / "model").uri == f"file:/{PureWindowsPath(expected).as_posix()}/model"
    assert str(places.locate(None, place.uri)) == expected


def test_an_output_keeps_the_drive_that_hadoop_names(windows, monkeypatch):
    uri = SimpleNamespace(getPath=lambda: "/D:/x/out")
    qualified = SimpleNamespace(uri="file:/D:/x/out", path=SimpleNamespace(toUri=lambda: uri))
    monkeypatch.setattr(filesystems.HadoopPlace, "at", lambda spark, path: qualified)
    place = places.locate(None, r"D:\x\out")
    assert (str(place), place.uri) == (r"D:\x\out", "file:/D:/x/out")


def test_an_input_keeps_its_drive(windows):
    assert PureWindowsPath(local_path(None, "file:/D:/my%20data/a.csv")) == PureWindowsPath(
        r"D:\my data\a.csv"
    )
    assert paths.no_glob(r"D:\data\part*.csv") == "D:/data/part*.csv"
    assert paths.no_glob(r"D:\data\[ab].csv") == "D:/data/[ab].csv"  # no such file, so a glob


@pytest.mark.parametrize("path", [r"D:\data\a[1].csv", "file:/D:/data/a[1].csv"])
def test_a_name_that_spark_would_take_for_a_glob_is_refused(windows, path):
    with pytest.raises(ValueError, match="Rename"):
        paths.no_glob(path)


@pytest.mark.parametrize("path", [r"\\server\share\a", "file://server/share/a", "file:////server/share/a"])
def test_a_share_is_refused_and_not_taken_for_a_local_folder(windows, path):
    for use in (paths.no_glob, lambda path: places.locate(None, path)):
        with pytest.raises(ValueError, match="drive letter"):
            use(path)


def test_elsewhere_a_drive_and_a_backslash_are_parts_of_a_name(monkeypatch):
    monkeypatch.setattr(paths, "WINDOWS", False)
    assert local_path(None, "file:/D:/a%5Cb") == paths.spark_name("/D:/a\\b") == "/D:/a\\b"

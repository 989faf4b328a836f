"""The `spark` fixture. ISSP_TEST_SPARK picks its kind: classic (the default), connect or cluster."""

import os

import pytest

from tests import seeds
from tests.sessions import KINDS, SHORT_LIVED_JVM

KIND = os.environ.get("ISSP_TEST_SPARK", "classic")

os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
os.environ.setdefault("SPARK_SUBMIT_OPTS", SHORT_LIVED_JVM)
if seeds.SHIFT:
    seeds.shift_generators()


def pytest_configure(config):
    if KIND not in KINDS:
        raise pytest.UsageError(f"ISSP_TEST_SPARK must be one of {', '.join(KINDS)}, but is {KIND!r}.")
    config.addinivalue_line("markers", "classic: needs sparkContext or the JVM, so is skipped under Connect")
    config.addinivalue_line("markers", "once: too costly to repeat on every kind of Spark")
    config.addinivalue_line("markers", "session: uses the spark fixture; set by itself")


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "spark" in getattr(item, "fixturenames", ()):
            item.add_marker("session")
            if config.pluginmanager.hasplugin("xdist"):  # so that one process alone starts a JVM
                item.add_marker(pytest.mark.xdist_group("spark"))


def pytest_report_header():
    return f"spark: {KIND}, seeds shifted by {seeds.SHIFT}"


def pytest_runtest_setup(item):
    if KIND == "connect" and item.get_closest_marker("classic"):
        pytest.skip("needs classic Spark")


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    with KINDS[KIND](tmp_path_factory.mktemp("spark")) as session:
        yield session

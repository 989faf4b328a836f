import errno
import fcntl
import multiprocessing
import os
import pickle
import random
import signal
import time
from pathlib import Path

import pytest

from issp_spark import fit_arrays
from issp_spark.common.options import FitOptions
from issp_spark.errors import BudgetExceeded, BudgetFileError
from issp_spark.privacy.budget import PrivacyBudget, charged
from issp_spark.privacy.budget import file as budget_file
from issp_spark.privacy.randomness import Randomness
from tests.fits import fit, gaussian

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
forked = multiprocessing.get_context("fork")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.budget"


def run_forked(work, count=1):
    """The exit codes."""
    processes = [forked.Process(target=work) for _ in range(count)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    return [process.exitcode for process in processes]


def test_the_record_outlasts_its_object_and_links_share_it(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    first = PrivacyBudget(0.3, 3e-7, path=path.name)
    monkeypatch.chdir("/")
    path.with_name("soft").symlink_to(path)
    os.link(path, path.with_name("hard"))
    PrivacyBudget(0.3, 3e-7, path=path.with_name("soft")).charge(0.1, 1e-7)
    PrivacyBudget.open(path.with_name("hard")).charge(0.1, 1e-7)
    pickle.loads(pickle.dumps(first)).charge(0.1, 1e-7)
    assert (first.spent, first.remaining) == ((0.3, 3e-7), (0, 0))
    assert sorted(file.name for file in path.parent.iterdir()) == ["hard", "soft", path.name]


@pytest.mark.parametrize("totals", [(2, 1e-6), (0.5, 1e-6), (1, 1e-5)])
def test_other_totals_are_an_error(path, totals):
    PrivacyBudget(1, 1e-6, path=path)
    before = path.read_bytes()
    with pytest.raises(BudgetFileError, match=r"is epsilon = 1\.0 and delta = 1e-06, not"):
        PrivacyBudget(*totals, path=path)
    assert path.read_bytes() == before


def test_every_cut_and_every_changed_byte_is_damage_and_stays_as_it_is(path):
    PrivacyBudget(1, 1e-6, path=path).charge(0.5, 0)
    whole = path.read_bytes()
    cuts = [whole[:end] for end in range(len(whole))]
    flips = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    for content in [*cuts, *flips, whole + b"\n", whole * 2, bytes(len(whole)), b"[]", b"{}", b"a,b\n1,2\n"]:
        path.write_bytes(content)
        with pytest.raises(BudgetFileError, match="damaged"):
            PrivacyBudget(1, 1e-6, path=path)
        assert path.read_bytes() == content


@pytest.mark.parametrize("fault", ["emptied", "deleted", "rolled back"])
def test_a_file_that_goes_wrong_later_stops_the_fit(path, fault):
    budget = PrivacyBudget(5, 1e-5, path=path)
    fresh = path.read_bytes()
    budget.charge(1, 0)
    path.unlink()
    if fault != "deleted":
        path.write_bytes(b"" if fault == "emptied" else fresh)
    with pytest.raises(BudgetFileError):
        fit(*gaussian(100), budget=budget)
    assert path.exists() == (fault != "deleted")
    assert "cannot be read" in repr(budget)


def test_format_1_opens_and_a_newer_one_is_named(path):
    stored = Path(__file__).with_name("format-1.budget").read_bytes()
    path.write_bytes(stored)
    budget = PrivacyBudget(2, 1e-6, path=path)
    assert [charge["epsilon"] for charge in budget.to_dict()["charges"]] == [0.5, 1.5]
    assert [(part.share, part.spent) for part in budget.parts] == [(0.75, True), (0.25, False)]
    path.write_bytes(stored.replace(b'budget": 1', b'budget": 2'))
    with pytest.raises(BudgetFileError, match="has format 2"):
        PrivacyBudget.open(path)


def test_a_bad_path_is_named(path):
    for place, message in [(path / "below", "Cannot make"), (path.parent, "directory"), ("s3://b/k", "URI")]:
        with pytest.raises(BudgetFileError, match=message):
            PrivacyBudget(1, 0, path=place)
    with pytest.raises(BudgetFileError, match="There is no budget file"):
        PrivacyBudget.open(path)
    with pytest.raises(ValueError, match="must name a file"):
        PrivacyBudget(1, 0, path="")
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("locks", [True, False], ids=["locked", "control"])
def test_eight_processes_that_make_and_spend_at_once_cannot_overspend(path, locks, monkeypatch):
    paid, start, append = forked.Value("i", 0), forked.Barrier(8), budget_file.BudgetFile._append
    if not locks:
        monkeypatch.setattr(fcntl, "flock", lambda *_: None)

    def late(*arguments):
        start.wait() if not locks else time.sleep(0.002)  # without locks, all eight get here together
        append(*arguments)

    def spend():
        start.wait()
        budget = PrivacyBudget(1, 0, path=path)
        for _ in range(5 if locks else 1):
            try:
                budget.charge(0.05 if locks else 1, 0)
            except BudgetExceeded:
                continue
            with paid.get_lock():
                paid.value += 5 if locks else 100

    monkeypatch.setattr(budget_file.BudgetFile, "_append", late)
    assert run_forked(spend, 8) == [0] * 8
    assert paid.value == (100 if locks else 800)
    if locks:
        assert PrivacyBudget.open(path).remaining == (0, 0)


def test_eight_processes_spend_a_part_once(path):
    part, start = PrivacyBudget(1, 1e-6, path=path).split(2)[0], forked.Barrier(8)

    def spend():
        start.wait()
        try:
            with charged(part, FitOptions(1, 1e-6), Randomness()):
                os._exit(0)
        except BudgetExceeded:
            os._exit(5)

    assert sorted(run_forked(spend, 8)) == [0, *[5] * 7]
    assert [part.spent for part in PrivacyBudget.open(path).parts] == [True, False]


def kill_at(write, halfway):
    """Has this process killed at its `write`-th write, before it or in the middle of an entry."""
    real, writes = os.pwrite, iter(range(99))

    def pwrite(descriptor, content, offset):
        if next(writes) == write:
            if halfway and len(content) != budget_file.HEAD:
                real(descriptor, content[: len(content) // 2], offset)
            os.kill(os.getpid(), signal.SIGKILL)
        return real(descriptor, content, offset)

    os.pwrite = pwrite


@pytest.mark.parametrize("halfway", [False, True])
@pytest.mark.parametrize("write", range(4))
def test_a_kill_at_any_write_leaves_a_budget_that_works(path, write, halfway):
    def spend():
        kill_at(write, halfway)
        budget = PrivacyBudget(1, 1e-6, path=path)
        budget.charge(0.123456789, 1e-7)
        budget.charge(0.123456789, 1e-7)

    assert run_forked(spend) == [-signal.SIGKILL]
    budget = PrivacyBudget(1, 1e-6, path=path)
    budget.charge(0.5, 0)
    assert PrivacyBudget.open(path).spent == (0.5, 0)


def test_kills_at_random_moments_lose_no_charge_that_was_granted(path):
    budget, granted, chance = PrivacyBudget(1e6, 0, path=path), forked.RawValue("i", 0), random.Random(0)

    def spend():
        while True:
            budget.charge(1, 0)
            granted.value += 1

    for kills in range(1, 21):
        process, before = forked.Process(target=spend), granted.value
        process.start()
        while granted.value == before and process.is_alive():
            time.sleep(0.001)
        time.sleep(chance.uniform(0, 0.01))
        process.kill()
        process.join()
        assert before < granted.value <= budget.spent.epsilon <= granted.value + kills


def test_a_full_disk_stops_the_fit_and_harms_nothing(path, monkeypatch):
    budget, real = PrivacyBudget(2, 1e-5, path=path), os.pwrite

    def full(descriptor, content, offset):
        if offset:
            real(descriptor, content[:9], offset)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(descriptor, content, offset)

    with monkeypatch.context() as patch, pytest.raises(BudgetFileError, match="No space left"):
        patch.setattr(os, "pwrite", full)
        fit(*gaussian(100), budget=budget)
    budget.charge(2, 0)
    assert budget.spent == (2, 0)


def test_storage_without_links_works_and_without_locks_does_not(path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))

    monkeypatch.setattr(os, "link", unsupported)
    budget = PrivacyBudget(1, 0, path=path)
    assert (budget.remaining, list(path.parent.iterdir())) == ((1, 0), [path])
    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.raises(BudgetFileError, match="needs storage with file locks"):
        budget.charge(1, 0)


def test_a_lock_that_is_never_freed_is_an_error(path, monkeypatch):
    budget = PrivacyBudget(1, 0, path=path)
    monkeypatch.setattr(budget_file, "PATIENCE", 0.02)
    with path.open() as held, pytest.raises(BudgetFileError, match="locked"):
        fcntl.flock(held, fcntl.LOCK_EX)
        budget.charge(1, 0)


def test_a_forked_copy_of_a_budget_with_no_file_cannot_spend():
    budget = PrivacyBudget(1, 1e-6)

    def spend():
        with pytest.raises(ValueError, match="give it a path"):
            budget.charge(1, 1e-6)

    assert run_forked(spend) == [0]
    budget.charge(1, 1e-6)


def test_a_part_of_another_budget_at_the_same_path_cannot_pay(tmp_path):
    path = tmp_path / "replaced"
    kept = pickle.dumps(PrivacyBudget(8, 1e-6, path=path).split(1)[0])
    path.unlink()
    budget = PrivacyBudget(0.5, 1e-6, path=path)
    for _ in ("unsplit", "split"):
        with pytest.raises(BudgetExceeded, match="no such part"):
            fit_arrays([[1.0]], [1.0], budget=pickle.loads(kept))
        assert not (budget.parts or budget.split(1))[0].spent

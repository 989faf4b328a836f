import json

import pytest

from issp_spark import PrivacyBudget, Release

COLUMNS = ["--label", "y", "--features", "x", "--insecure-seed", "1"]
ONE = ["--epsilon", "1", "--delta", "1e-6"]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "study.budget"


def test_a_budget_is_made_shown_and_never_reset(run, file):
    assert run("budget", file).status == 2 and not file.exists()
    assert run("budget", file, *ONE).status == 0
    PrivacyBudget.open(file).charge(0.25, 1e-7)
    shown = json.loads(run("budget", "--budget", file, *ONE, "--json").out)
    assert (shown["spent"]["epsilon"], shown["remaining"]) == (0.25, {"epsilon": 0.75, "delta": 9e-7})
    assert run("budget", file).out.splitlines()[-1].split() == ["remaining", "0.75", "9e-07"]
    other = run("budget", file, "--epsilon", "9", "--delta", "1e-6")
    assert other.status == 2 and "never change" in other.err


def test_a_budget_is_split_once_and_bad_shares_make_no_file(run, file):
    assert run("budget", file, *ONE, "--split", "0.7,0.7").status == 2 and not file.exists()
    assert run("budget", file, *ONE, "--split", "1/2,0.25").out.split()[-3:] == ["2", "0.25", "free"]
    assert run("budget", file, "--split", "3").status == 5


@pytest.mark.parametrize(
    ("split", "flags", "status", "message"),
    [
        (None, ["--epsilon", "2", "--delta", "1e-6"], 5, "has 1 and 1e-06 left"),
        (None, ["--part", "1"], 2, "has no parts"),
        (None, [], 2, "Missing --epsilon, --delta"),
        (2, [], 2, "--part N, from 1 to 2"),
        (2, ONE, 5, "pay with a part"),
        (2, ["--part", "0"], 2, "from 1 to 2"),
        (2, ["--part", "1", *ONE], 2, "leave --epsilon and --delta out"),
        (2, ["--part", "1", "--method", "issp"], 2, "--method issp"),
    ],
)
def test_a_fit_that_cannot_be_paid_stops_before_spark(run, file, split, flags, status, message, monkeypatch):
    budget = PrivacyBudget(1, 1e-6, path=file)
    if split:
        budget.split(split)
    before = file.read_bytes()
    monkeypatch.delattr("issp_spark.job.commands.spark_session")
    done = run("fit", "absent.csv", *COLUMNS, "--budget", file, *flags)
    assert (done.status, file.read_bytes()) == (status, before)
    assert message in done.err


@pytest.mark.slow
@pytest.mark.usefixtures("spark")
def test_a_job_pays_after_its_checks_and_a_retry_cannot_pay_again(run, file, parquet):
    budget = PrivacyBudget(3, 2e-6, path=file)
    fit = ["fit", parquet, *COLUMNS, "--budget", file, "--json"]
    assert run(*fit, *ONE, "--weights", "absent").status == 2
    assert budget.spent == (0, 0)
    assert run(*fit, *ONE, "--where", "x > 9").status == 3
    assert budget.spent == (1, 1e-6)
    budget.split(2)
    done = run(*fit, "--part", "2")
    assert done.status == 0, done.err
    privacy = Release.from_dict(json.loads(done.out)).privacy
    assert (privacy["epsilon"], privacy["delta"], privacy["share"]) == (2, 1e-6, 0.5)
    assert run(*fit, "--part", "2").status == 5
    assert "must agree" in run(*fit, "--part", "1", "--privacy-id", "kind").err
    listed = run("budget", file).out.splitlines()
    assert listed[-2].endswith("free") and "protecting each row" in listed[-1]

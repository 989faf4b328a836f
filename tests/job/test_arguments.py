import dataclasses
import json
import math
import os
import subprocess
import sys

import pytest

from issp_spark import plan
from issp_spark.common.options import FitOptions
from issp_spark.job.arguments import parse
from issp_spark.job.arranging import planned_features
from issp_spark.job.settings import settings_of
from issp_spark.reading.design import Design
from issp_spark.reading.spec import Source
from tests.job.support import BUDGET, FIT, ROOT


def test_every_option_has_a_flag():
    options = {field.name for kind in (FitOptions, Design, Source) for field in dataclasses.fields(kind)}
    assert options - set(settings_of("fit")) <= {"paths", "matching", "aliases"}


def test_flags_become_settings():
    arguments = ["fit", "a.csv", "--features", 'x, "p,q"', "b.csv", "--features=z", "--no-fit-intercept"]
    arguments += ["--category", "k=a,*", "--clip", "x=-5:", "--max-outliers", "0", "--spark-conf", "a.b=c=d"]
    arguments += ["--category", "found"]
    assert parse(arguments)[1] == {
        "input": ["a.csv", "b.csv"],
        "features": ["x", "p,q", "z"],
        "fit_intercept": False,
        "categories": {"k": ["a", "*"], "found": None},
        "clip": {"x": [-5, math.inf]},
        "max_outliers": 0,
        "spark_conf": {"a.b": "c=d"},
    }


BAD = [
    ([], "Begin with a command"),
    (["fti"], "Did you mean 'fit'?"),
    (["fit"], "Missing INPUT (or --table), --label, --features, --epsilon, --delta."),
    (["fit", "t", *FIT, "--epsilom", "1"], "Did you mean '--epsilon'?"),
    (["fit", "t", *FIT, "--maxRowsPerId=2"], "Did you mean '--max-rows-per-id'?"),
    (["fit", "t", *FIT, "--epsilon", "0,5"], "--epsilon must be a number"),
    (["fit", "t", *FIT, "--epsilon", "nan"], "epsilon must be a number"),
    (["fit", "t", *FIT, "--label"], "expected one argument"),
    (["fit", "t", *FIT, "--table", "u"], "not both"),
    (["fit", "t", *FIT, "--output", ""], "--output must be a path"),
    (["fit", "t", *FIT, "--clip", "x=1"], "0:100"),
    (["fit", "t", *FIT, "--category", "=a"], "COL[=A,B,*]"),
    (["fit", "t", *FIT, "--category", "kind=b,c"], "twice"),
    (["fit", "t", *FIT, "--leverage-bound", "2"], "--leverage-bound must be"),
    (["fit", "t", *FIT, "--max-rows-per-id", "2"], "needs --privacy-id"),
    (["fit", "t", *FIT, "--method", "newton"], "method must be one of"),
    (["fit", "t", *FIT, "--method", "issp", "--covariance-type", "robust"], "With --method issp,"),
    (["fit", "t", *FIT, "--part", "1"], "--part needs --budget"),
    (["fit", "t", *FIT, "--budget", "absent.budget"], "There is no budget file"),
    (["budget"], "Missing FILE"),
    (["budget", "a", "--budget", "b"], "once"),
    (["budget", "absent.budget", "--epsilon", "1"], "Missing --delta."),
    (["budget", "absent.budget", "--split", "half"], "--split must be a number of equal parts"),
    (["fit", "--config", "absent.toml"], "Cannot read the config absent.toml"),
    (["predict", "t", "--model", "m", "--output", "o", "--output-format", "cvs"], "Did you mean 'csv'?"),
    (["plan", "--rows", "1,000", "--features", "2", *BUDGET], "without commas"),
    (["plan", "--rows", "1000", "--formula", "y ~ C(k)", *BUDGET], "cannot count the levels of 'k'"),
    (["plan", "--rows", "1000", "--category", "k", *BUDGET], "cannot count the levels of 'k'"),
    (["diagnose", "t", "--label", "y", "--features", "x", "--epsilon", "1"], "Missing --delta."),
]


@pytest.mark.parametrize(("arguments", "message"), BAD)
def test_a_bad_argument_is_named(run, arguments, message):
    done = run(*arguments)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_help_errors_and_plan_import_no_pyspark():
    calls = [
        ["--help"],
        ["--version"],
        *([name, "--help"] for name in ("fit", "predict", "plan", "diagnose", "budget")),
    ]
    calls.append(["plan", "--rows", "1e6", "--features", "3", *BUDGET])
    code = (
        "import sys; from issp_spark.job.cli import main\n"
        f"assert all(main(a) == 0 for a in {calls!r})\n"
        f"assert all(main(a) == 2 for a, _ in {BAD!r})\n"
        "assert not {'pyspark', 'py4j'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr


def test_plan_prints_the_forecast(run):
    done = run("plan", "--rows", "1e6", "--features", "3", *BUDGET, "--max-rows-per-id", "2", "--json")
    assert json.loads(done.out) == plan(10**6, 3, 2, 1e-6, max_rows_per_id=2).to_dict()


@pytest.mark.parametrize(("key", "value"), [("method", "issp"), ("share", 0.25)])
def test_plan_takes_a_method_and_a_share(run, key, value):
    done = run("plan", "--rows", "1e6", "--features", "3", *BUDGET, f"--{key}", value, "--json")
    assert json.loads(done.out) == plan(10**6, 3, 2, 1e-6, **{key: value}).to_dict()
    assert json.loads(done.out)["noise_ratio"] > plan(10**6, 3, 2, 1e-6).noise_ratio


def test_plan_counts_the_features_of_a_config(run):
    assert "1,000,000 rows and 4 features" in run("plan", "--config", ROOT / "conf/example.toml").out
    assert " and 7 features" in run("plan", "--config", ROOT / "conf/example.toml", "--features", "7").out


@pytest.mark.parametrize(
    ("flags", "count"),
    [
        (["--formula", "log(y) ~ x * C(k, levels=['a', 'b', '*']) + I(x > 1)"], 6),
        (["--formula", "y ~ C(k, levels=[1, 2, 3]) - 1"], 3),
        (["--formula", "y ~ x * k", "--category", "k=a,b,c"], 5),
        (["--features", "9", "--category", "k"], 9),
    ],
)
def test_plan_counts_the_features_of_a_formula(flags, count):
    assert planned_features(parse(["plan", *flags])[1]) == count


@pytest.mark.parametrize("variable", ["PATH", "JAVA_HOME"])
def test_a_missing_java_is_explained(variable, tmp_path):
    code = (
        f"import os, runpy; os.environ.pop('JAVA_HOME', None); os.environ[{variable!r}] = {str(tmp_path)!r}\n"
        "runpy.run_module('issp_spark', run_name='__main__')"
    )
    command = [sys.executable, "-c", code, "fit", "t.csv", *FIT]
    environment = {name: value for name, value in os.environ.items() if name != "SPARK_REMOTE"}
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=environment)
    assert done.returncode == 1
    assert "needs Java 17" in done.stderr and "Traceback" not in done.stderr

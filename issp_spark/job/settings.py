"""Every setting of the command, declared once: the flags and the config keys both come from here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from issp_spark.job import values
from issp_spark.job.values import names, number, path, switch, text, whole

COMMANDS = {
    "fit": "fit a table privately, and print or save the release",
    "predict": "score a table with a saved model; spends no budget",
    "plan": "say what to expect of a fit; reads no data",
    "diagnose": "find out why a fit is noisy or refused; NOT PRIVATE",
    "budget": "make, split or show a budget file; reads no data",
}
# The commands that a config serves. Its epsilon and delta are one fit's, and must never become a budget's.
SECTIONS = ("fit", "predict", "plan", "diagnose")


@dataclass(frozen=True)
class Setting:
    """`key` is its name in a config. A setting with `entries` is a table there, and a repeated NAME=VALUE flag."""

    key: str
    read: Callable[[Any], Any]
    metavar: str
    help: str
    commands: str = "fit"
    entries: bool = False

    @property
    def flag(self) -> str:
        return "--category" if self.key == "categories" else "--" + self.key.replace("_", "-")

    def parse(self, value: Any, name: str) -> Any:
        """`name` says in an error where the value came from."""
        try:
            return self.read(value)
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None


READERS = "fit predict diagnose"
MODELLERS = "fit diagnose"
PLANNERS = "fit diagnose plan"

# fmt: off
GROUPS = {
    "input": [
        Setting("input", values.paths, "INPUT", "files, folders, globs or URIs", READERS),
        Setting("table", text, "NAME", "a catalog table, in place of INPUT", READERS),
        Setting("format", text, "FORMAT",
                "csv, parquet, orc, json, delta, hudi, iceberg, excel, stata, spss or sas (default: from the name)",
                READERS),
        Setting("sheet", names, "A,B", "the sheets of a workbook (default: the one that names the columns)", READERS),
        Setting("missing", names, "A,B", "the words and codes that stand for a missing value", READERS),
        Setting("allow_totals", switch, "", "cells that say Total or Sum are ordinary values", MODELLERS),
        Setting("where", text, "SQL", "keep only the rows for which this holds", READERS),
        Setting("model", path, "DIR", "the output of a fit, or a model saved from Python", "predict"),
        Setting("rows", whole, "N", "the number of rows, or of people, that you expect", "plan"),
        Setting("features", values.count_or_names, "D", "the number of features, without the intercept", "plan"),
    ],
    "columns": [
        Setting("formula", text, "TEXT", "such as 'log(y) ~ x + C(kind)', in place of --label and --features",
                PLANNERS),
        Setting("label", text, "COL", "the column to predict", MODELLERS),
        Setting("features", names, "A,B", "numeric or boolean columns, or one vector column", MODELLERS),
        Setting("categories", values.levels, "COL[=A,B,*]",
                "a categorical column. Its levels are found privately, unless you list public ones: the first "
                "is the reference, * pools the rest; repeatable", PLANNERS, entries=True),
        Setting("clip", values.span, "COL=LOW:HIGH", "clip a column to a public range; repeatable",
                MODELLERS, entries=True),
        Setting("weights", text, "COL", "a column of positive weights, for weighted least squares", MODELLERS),
        Setting("family", text, "KIND", "gaussian (least squares; default), binomial (logit) or poisson", PLANNERS),
        Setting("offset", text, "COL", "a column that is added to the linear predictor", MODELLERS),
        Setting("fixed_effects", switch, "", "absorb an intercept for each value of --privacy-id", PLANNERS),
        Setting("fit_intercept", switch, "", "fit an intercept (default: yes)", PLANNERS),
        Setting("covariance_type", text, "KIND",
                "classical or robust standard errors (default: robust with --privacy-id or --weights)", MODELLERS),
    ],
    "privacy": [
        Setting("epsilon", number, "E", "the whole epsilon of one fit, such as 1", PLANNERS),
        Setting("delta", number, "X", "the whole delta of one fit, well below 1 / people", PLANNERS),
        Setting("neighbors", text, "KIND", "replace (default) or add_remove", PLANNERS),
        Setting("privacy_id", text, "COL", "protect each value of this column, not each row", PLANNERS),
        Setting("max_rows_per_id", whole, "N", "the rows kept for each id (default: all; 1 with --method issp)",
                PLANNERS),
        Setting("budget", path, "FILE", "charge the fit to this file, which `issp-spark budget` has made"),
        Setting("part", whole, "N", "pay with this part of a split --budget, in place of --epsilon and --delta"),
        Setting("share", number, "S", "plan a part of a split budget: its share of --epsilon and --delta", "plan"),
    ],
    "budget": [
        Setting("budget", path, "FILE", "the same as FILE", "budget"),
        Setting("epsilon", number, "E", "make the file, with this total epsilon for all its fits", "budget"),
        Setting("delta", number, "X", "and this total delta", "budget"),
        Setting("split", values.shares, "N|A,B",
                "turn all that remains into N equal parts, or parts with these shares; final", "budget"),
    ],
    "output": [
        Setting("output", path, "DIR", "write the model, release.json and report.html here"),
        Setting("output", path, "DIR", "write the table with its predictions here", "predict"),
        Setting("output", path, "DIR", "write diagnosis.html and diagnosis.json here", "diagnose"),
        Setting("overwrite", switch, "", "replace an earlier output of this command", READERS),
        Setting("output_format", text, "FORMAT", "parquet (default), csv, orc or json", "predict"),
        Setting("prediction_column", text, "COL", "the name of the new column (default: prediction)", "predict"),
        Setting("json", switch, "", "print JSON alone on standard output", f"{PLANNERS} budget"),
        Setting("outcome", path, "FILE",
                "write how the job ended to this new JSON file, for a scheduler; a retry that finds it stops",
                READERS),
        Setting("progress", switch, "", "draw a progress bar in a terminal (default: yes)"),
        Setting("quiet", switch, "", "print no progress, neither lines nor a bar", READERS),
    ],
    "CSV and other text (default: detected)": [
        Setting("encoding", text, "NAME", "such as utf-8, utf-16 or windows-1252", READERS),
        Setting("delimiter", text, "CHAR", "one character, tab or space", READERS),
        Setting("decimal", text, "CHAR", "the decimal mark: . or ,", READERS),
        Setting("thousands", text, "CHAR", "the thousands separator: , . ' space or none", READERS),
        Setting("header_line", whole, "N", "the line that names the columns", READERS),
        Setting("date_order", text, "ORDER", "how dates such as 01/02/2024 are written: dmy, mdy or ymd", READERS),
        Setting("multiline", switch, "", "quoted cells hold line breaks", READERS),
    ],
    "mechanism (rarely needed; no value may come from the data)": [
        Setting("method", text, "KIND", "auto (default), gradual, or issp for nothing but ISSP", PLANNERS),
        Setting("ridge", number, "LAMBDA", "the ridge penalty (default: 0)"),
        Setting("insecure_seed", whole, "N", "for tests: repeatable noise, so NOT PRIVATE"),
    ],
    "the paper's algorithm by itself (each selects --method issp; no value may come from the data)": [
        Setting("calibration", text, "KIND", "sharp (default) or paper"),
        Setting("outlier_filter", text, "KIND", "auto (default), residual or joint"),
        Setting("leverage_bound", number, "L", "the leverage threshold (default: chosen privately)"),
        Setting("residual_bound", number, "R", "the residual threshold (default: chosen privately)"),
        Setting("max_outliers", whole, "K", "the outliers allowed for (default: from the budget)"),
    ],
    "Spark": [
        Setting("master", text, "URL", "such as local[4] or yarn (default: Spark's own)", READERS),
        Setting("spark_conf", values.spark_value, "KEY=VALUE", "a Spark setting; repeatable", READERS, entries=True),
        Setting("debug", switch, "", "show Spark's log and errors, which may quote rows: NOT PRIVATE", READERS),
    ],
}
# fmt: on


def settings_of(command: str) -> dict[str, Setting]:
    return {s.key: s for group in GROUPS.values() for s in group if command in s.commands.split()}


def all_keys() -> list[str]:
    """Those of a config."""
    return list(dict.fromkeys(key for command in SECTIONS for key in settings_of(command)))

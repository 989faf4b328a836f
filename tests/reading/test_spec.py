import json
import math
import subprocess
import sys

import pytest

from issp_spark.reading.design import Design
from issp_spark.reading.spec import Source


def test_needs_no_pyspark():
    code = "import sys, issp_spark.reading.spec; sys.exit('pyspark' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_source_takes_words_for_signs(tmp_path):
    source = Source(tmp_path, format="JSONL", delimiter="tab", thousands="none", missing="?")
    assert (source.paths, source.format) == ((str(tmp_path),), "json")
    assert (source.delimiter, source.thousands, source.missing) == ("\t", "", ("?",))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": ()}, "either input files or a catalog table"),
        ({"table": "t"}, "not both"),
        ({"paths": [1]}, "list of names"),
        ({"format": "avro"}, "format must be one of"),
        ({"encoding": "klingon"}, "no encoding"),
        ({"delimiter": "::"}, "one character"),
        ({"decimal": ";"}, "decimal must be"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"header_line": 0}, "at least 1"),
        ({"missing": [-999]}, "in quotes"),
        ({"date_order": "us"}, "dmy, mdy or ymd"),
        ({"where": " "}, "where must be text"),
    ],
)
def test_bad_source(options, message):
    with pytest.raises(ValueError, match=message):
        Source(**{"paths": "a.csv", **options})


def test_design_survives_json():
    design = Design("y", ["a"], {"month": [1, 2, "*"]}, {"a": (0, math.inf)}, "id")
    assert design.feature_names == ["a", "month=2", "month=*"]
    assert Design.from_dict(json.loads(json.dumps(design.to_dict(), allow_nan=False))) == design
    with pytest.raises(ValueError, match="newer"):
        Design.from_dict({**design.to_dict(), "splines": {}})


def test_a_formula_names_the_columns_and_takes_categories():
    formula = "log(y) ~ a * region + C(`my kind`) + I(s == 'region') + regional"
    design = Design(formula=formula, categories={"region": ["NA", "EU"], "my kind": None}, weights="w")
    assert design.label == "log(y)"
    assert set(design.columns) == {"a", "region", "my kind", "s", "regional", "y", "w"}
    assert design.texts == {"region": ("NA", "EU"), "my kind": (), "s": ("region",)}
    assert Design.from_dict(json.loads(json.dumps(design.to_dict()))) == design


def test_a_category_without_levels_is_found():
    design = Design("y", ["a"], {"region": [], "kind": ["p", "q"]})
    assert (design.found, design.feature_names) == (("region",), ["a", "region", "kind=q"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ a"}, "not both"),
        ({"formula": "y ~ age", "features": [], "categories": {"ages": []}}, "Did you mean 'age'"),
        ({"categories": {"w": []}, "weights": "w"}, "holds the weights"),
        ({"features": []}, "no features"),
        ({"features": ["a", "A"]}, "twice"),
        ({"features": ["y"]}, "is the label"),
        ({"categories": {"c": ["only"]}}, "at least two levels"),
        ({"categories": {"c": ["x", " x"]}}, "twice"),
        ({"categories": {"c": ["x", None]}}, "must be text"),
        ({"clip": {"b": (0, 1)}}, "neither the label nor a numeric feature"),
        ({"clip": {"A": (0, 1)}}, "Did you mean 'a'"),
        ({"clip": {"a": (1, 0)}}, "low then high"),
        ({"clip": {"a": (math.nan, 0)}}, "low then high"),
    ],
)
def test_bad_design(options, message):
    with pytest.raises(ValueError, match=message):
        Design(**{"label": "y", "features": ["a"], **options})

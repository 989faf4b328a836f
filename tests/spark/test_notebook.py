"""Runs the Databricks notebook's Python cells, with stand-ins for the names that Databricks defines."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from issp_spark import BudgetExceeded, ISSPRegression, ISSPRegressionModel, __version__
from tests.spark.stages import table

NOTEBOOK = (Path(__file__).parents[2] / "jobs" / "databricks_notebook.py").read_text()
CELLS = NOTEBOOK.split("\n# COMMAND ----------\n")


def test_it_is_in_source_format_and_installs_this_version_without_its_dependencies():
    assert NOTEBOOK.startswith("# Databricks notebook source\n")
    parser, install = (cell.strip() for cell in CELLS if "%pip" in cell)
    assert "formulaic" in parser
    assert install.startswith("# MAGIC %pip install --no-deps ")
    assert install.endswith(f"/issp_spark-{__version__}-py3-none-any.whl")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("widgets", "expected"),
    [
        ({}, [0, 0.2, 0.06, -0.0005, 0.4]),
        ({"table": "visits", "formula": "label ~ a + b", "epsilon": "3", "fits": "2"}, [2, -3]),
    ],
    ids=["made-up table", "named table"],
)
def test_its_cells_plan_fit_show_and_save(spark, widgets, expected, tmp_path, monkeypatch, capsys):
    fit = ISSPRegression._fit
    monkeypatch.setattr(ISSPRegression, "_fit", lambda stage, df: fit(stage.setInsecureSeed(7), df))
    table(spark).createOrReplaceTempView("visits")
    widgets, shown = widgets | {"output": str(tmp_path / "model")}, []
    dbutils = SimpleNamespace(
        library=SimpleNamespace(restartPython=lambda: None),
        widgets=SimpleNamespace(
            text=lambda name, default, label: widgets.setdefault(name, default), get=widgets.__getitem__
        ),
    )
    names = {"spark": spark, "dbutils": dbutils, "displayHTML": shown.append}
    for cell in CELLS:
        exec(cell, names)

    model = ISSPRegressionModel.load(widgets["output"])
    assert list(model.coefficients) == pytest.approx(expected, abs=0.03)
    assert shown == [model.release._repr_html_()]
    assert "A fit is possible" in capsys.readouterr().out
    fit_cell = next(cell for cell in CELLS if ".fit(" in cell)
    for _ in range(int(widgets["fits"]) - 1):
        exec(fit_cell, names)
    with pytest.raises(BudgetExceeded):
        exec(fit_cell, names)

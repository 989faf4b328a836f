"""A program written from a released manual keeps working. The files beside this one are never written again."""

from pathlib import Path
from pkgutil import resolve_name

import pytest

from tests.examples import fences, run_page

HERE = Path(__file__).parent
# A page whose examples two versions share runs once.
PAGES = {tuple(code.strip() for _, code in fences(page)): page for page in sorted(HERE.glob("*/manual/*.md"))}

# The last three of 0.1 are also the class names in saved stages.
NAMES = {
    "0.1": """BudgetExceeded InsecureSeedWarning NotAvailable ReleaseRefused ScanFailed SchemaError PrivacyBudget
        Release fit_arrays estimate_variance_arrays Forecast plan estimate_variance diagnose __version__ release.Release
        privacy.checker.check privacy.plan.Plan report.page.report job.cli.main job.failures.REFUSED
        ISSPRegression ISSPRegressionModel CategoryEncoder""",
    "0.2": "BudgetFileError UnidentifiedWarning BudgetPart ols log_model",
}


@pytest.mark.parametrize("name", " ".join(NAMES.values()).split())
def test_a_released_import_path_works(name):
    module, _, attribute = f"issp_spark.{name}".rpartition(".")
    found = resolve_name(f"{module}:{attribute}")
    assert getattr(found, "__name__", attribute) == attribute


@pytest.mark.slow
@pytest.mark.classic
@pytest.mark.parametrize("page", PAGES.values(), ids=lambda page: f"{page.parts[-3]}-{page.name}")
def test_the_examples_of_a_released_page_run(page, spark, tmp_path):
    assert run_page(page, tmp_path, spark)

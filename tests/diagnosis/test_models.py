"""A diagnosis of logit, Poisson and fixed effects."""

from issp_spark import diagnose
from issp_spark.diagnosis.advice import NOTHING
from tests.api.events import DATA
from tests.api.test_fixed_effects import panel

ROWS, BUDGET = DATA.head(8000), {"epsilon": 2.0, "delta": 1e-6}


def test_a_sound_logit_needs_no_change_and_is_not_compared_with_least_squares():
    found = diagnose(ROWS, formula="event ~ x", family="binomial", **BUDGET)
    assert found.advice == (NOTHING,) and found.trials.distance is None
    assert (
        diagnose(ROWS, ["x"], "visits", family="poisson", offset="log_years", **BUDGET).trials.released == 5
    )


def test_a_label_coded_1_and_2_is_counted_and_is_not_taken_for_a_small_table():
    found = diagnose(ROWS, formula="coded ~ x", family="binomial", **BUDGET)
    assert found.invalid_labels == (ROWS.coded == 2).sum() and found.trials.released == 0
    advice = " ".join(found.advice)
    assert "not from 0 to 1" in advice and "coded 1 and 2" in advice and "fewest" not in advice


def test_a_term_that_the_fixed_effects_absorb_is_named():
    found = diagnose(panel(3000), formula="y ~ x + own | person", privacy_id="person", **BUDGET)
    assert found.trials.unidentified == ("own",) and "never changes within a person" in " ".join(found.advice)

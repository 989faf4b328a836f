"""The claims of the proofs hold for the package's code on hard neighbours, and wrong claims are caught."""

from dataclasses import replace

import pytest
from hypothesis import Phase, find, given, settings, target
from hypothesis import strategies as st

from issp_spark.filtering.scanned import Scanned
from issp_spark.mechanism.selection import Selection
from issp_spark.privacy.ladder import Rung
from issp_spark.privacy.plan import Plan
from tests.evidence.claims import broken, paper_measures, selection_measures, sharp_measures
from tests.evidence.harness import ShortPaperPlan, short_paper_plan
from tests.evidence.neighbours import Row, Scene
from tests.evidence.scenes import (
    SEARCH,
    paper_scenes,
    recast,
    sharp_scenes,
    staircase,
    with_units,
    worst_case,
)

FILTERS = ["joint", "residual"]
BOUNDS = {"a": "weights", "gamma": "gram", "kappa": "squares", "Delta": "coefficients"}
FIRST_CATCH = settings(SEARCH, max_examples=2000, phases=[Phase.generate])


def assert_holds(measures):
    assert not broken(measures), measures
    for name, value in measures.items():
        target(float(value), label=name)  # steers the search to the bounds


@pytest.mark.slow
@pytest.mark.parametrize("filter_", FILTERS)
@SEARCH
@given(data=st.data())
def test_intertwining_the_score_and_lemma_2(filter_, data):
    assert_holds(sharp_measures(data.draw(sharp_scenes(filter_))))


@pytest.mark.slow
@pytest.mark.parametrize("filter_", FILTERS)
@settings(SEARCH, max_examples=SEARCH.max_examples // 2)
@given(data=st.data())
def test_the_same_holds_for_people_and_weights(filter_, data):
    scene = data.draw(with_units(sharp_scenes(filter_)))
    assert_holds(sharp_measures(scene) | (selection_measures(scene, "joint") if filter_ == "joint" else {}))


@pytest.mark.parametrize(
    ("bound", "pattern"),
    [
        ("a", "pulls that cancel"),
        ("gamma", "both axes"),
        ("kappa", "both axes"),
        ("Delta", "five equal rows"),
    ],
)
def test_people_reach_the_bounds_too(bound, pattern):
    scene = recast(worst_case(bound, "joint", sides=1), lambda row: replace(row, pattern=pattern, weight=4.0))
    measures = sharp_measures(scene)
    assert not broken(measures) and measures[bound] > 0.99


def test_control_a_filter_that_judges_a_person_by_one_row_is_caught(monkeypatch):
    person = Row(1, 0, pattern="five equal rows", hairs=3 * 10**8)  # at four times the threshold
    scene, squares = Scene(worst_case("gamma", "joint", sides=1).plan, [person]), Scanned.squares
    assert not broken(sharp_measures(scene))

    def by_row(self, chosen, matrix):
        return squares(self, chosen, matrix) / self.units.lengths[chosen]

    monkeypatch.setattr(Scanned, "squares", by_row)
    assert "gamma" in broken(sharp_measures(scene))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["joint", "leverage", "residual"])
@settings(SEARCH, max_examples=SEARCH.max_examples // 2)
@given(data=st.data())
def test_the_selections_have_sensitivity_one(kind, data):
    scene = data.draw(sharp_scenes("joint" if kind == "joint" else "residual"))
    if scene.floor:  # ρ is never selected under a residual bound
        scene = replace(scene, floor=0.0, plan=replace(scene.plan, share=scene.plan.leverage))
    assert_holds(selection_measures(scene, kind))


@pytest.mark.slow
@settings(SEARCH, max_examples=SEARCH.max_examples // 2)
@given(st.one_of(paper_scenes(), with_units(paper_scenes(), ["one row"])))
def test_the_papers_claims(scene):
    assert_holds(paper_measures(scene))


@pytest.mark.parametrize("filter_", FILTERS)
@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize(
    ("group", "sides", "ridge"), [(1, 2, 0), (1, 1, 0), (3, 2, 0), (3, 1, 0), (2, 1, 1e5)]
)
def test_the_worst_cases_reach_the_bounds(filter_, bound, group, sides, ridge):
    measures = sharp_measures(worst_case(bound, filter_, group, sides, ridge))
    assert not broken(measures)
    # Rows that leave cannot raise Q, so with r = 2 the bound κ counts g rows too many.
    assert measures[bound] > (0.6 if (bound, sides) == ("kappa", 2) else 0.99)


@pytest.mark.slow
@pytest.mark.parametrize("filter_", FILTERS)
@pytest.mark.parametrize("bound", BOUNDS)
def test_control_the_search_catches_a_halved_bound(monkeypatch, filter_, bound):
    true_bounds, field = Plan.bounds, BOUNDS[bound]

    def halved(plan):
        bounds = true_bounds(plan)
        return replace(bounds, **{field: getattr(bounds, field) / 2})

    monkeypatch.setattr(Plan, "bounds", halved)
    assert bound in broken(sharp_measures(worst_case(bound, filter_)))
    find(sharp_scenes(filter_), lambda scene: bound in broken(sharp_measures(scene)), settings=FIRST_CATCH)


def test_the_papers_bound_on_the_leverage_weights_is_reached_so_a_halved_one_is_caught():
    """A row of full weight becomes an enormous one, and tips k − 2 rows over a rung."""
    plan = short_paper_plan(5e-6, 5.0, levels=120)
    person, link = Row(1, 0, level=121), Row(1, 0, level=125, copies=118)
    measures = paper_measures(Scene(plan, [person], [Row(1, 0, enormous=1e30)], [link]))
    assert not broken(measures) and measures["w"] > 0.99
    assert "w" in broken({name: 2 * value for name, value in measures.items()})


def _flatten(ladder):
    """A ladder that climbs a tenth as fast."""
    base = ladder[0]
    return [
        Rung(*(low and low * (high / low) ** 0.1 for low, high in zip(base, rung, strict=True)))
        for rung in ladder
    ]


class FlatPlan(Plan):
    def ladder(self):
        return _flatten(super().ladder())


class FlatSelection(Selection):
    @property
    def ladders(self):
        return [_flatten(ladder) for ladder in Selection(**vars(self)).ladders]


class FlatPaperPlan(ShortPaperPlan):
    def residual_thresholds(self):
        return [self.residual] * (2 * self.levels + 1)


@pytest.mark.parametrize("filter_", FILTERS)
def test_control_a_flattened_ladder_is_caught(filter_):
    def flattened(scene):
        return broken(sharp_measures(scene, FlatPlan(**vars(scene.plan))))

    scene = staircase(filter_)
    assert not broken(sharp_measures(scene)) | broken(selection_measures(scene, filter_))
    assert flattened(scene) >= {"intertwining", "score"}
    assert "selection scores" in broken(selection_measures(scene, filter_, FlatSelection))
    find(sharp_scenes(filter_), flattened, settings=FIRST_CATCH)


def test_control_a_flattened_ladder_is_caught_under_the_papers_calibration():
    plan = short_paper_plan(1e-5, 5.0, levels=9)
    scene = Scene(plan, [Row(0.9, 1)], [Row(0.9, 1, sign=-1)], [Row(0.9, 1, copies=8)])
    assert not broken(paper_measures(scene))
    assert "score" in broken(paper_measures(scene, FlatPaperPlan(**vars(plan))))

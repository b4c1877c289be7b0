"""Which rows the rule withholds, at its boundaries, and which it leaves."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nrbias as nb
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.sections.outline import RESTS_ON

from support.disclosure import TABLES_ONLY
from support.towns import TOWNS, people


def record_of(frame, variables=("town",), sections=None, weights=None, **options):
    result = nb.bias_test(nb.Sample(frame, status="responded", weight="w"), weights, list(variables), **options)
    return nb.analyze(result, **TABLES_ONLY, **sections or {}).record


def withheld(record, table="bias_tests", keys="level", min_cell=10):
    rows = SuppressedTables(record, RESTS_ON, min_cell).withheld(table)
    return set(rows[keys]) if isinstance(keys, str) else set(rows[keys].itertuples(index=False, name=None))


def as_stored_before(record):
    return replace(record, cases={name: table for name, table in record.cases.items() if name != "overlaps"})


@pytest.mark.parametrize("isle", [(10, 20), (20, 10), (10, 0)])
def test_one_record_serves_any_threshold_and_a_cell_that_meets_it_is_printed(isle):
    record = record_of(people(TOWNS | {"isle": isle}))
    for own, hidden in ((record, {"isle", "east"}), (as_stored_before(record), {"isle", *TOWNS})):
        assert withheld(own) == set()
        assert withheld(own, min_cell=11) == hidden


@pytest.mark.parametrize("isle", [(1, 20), (20, 1)])
def test_a_single_case_is_a_small_cell(isle):
    assert withheld(record_of(people(TOWNS | {"isle": isle}))) == {"isle", "east"}


def test_levels_that_are_small_on_opposite_sides_cover_for_each_other():
    assert withheld(record_of(people(TOWNS | {"isle": (3, 50), "reef": (50, 3)}))) == {"isle", "reef"}


def test_a_small_state_is_covered_within_its_own_region():
    frame = people(TOWNS | {"isle": (2, 0), "fen": (400, 100)})
    frame["coast"] = frame["town"].isin(["cape", "isle", "fen"])
    assert withheld(record_of(frame, ["town", "coast"])) == {"isle", "cape"}


def test_two_sets_of_bands_that_share_a_boundary_are_nested_there():
    frame = people({"all": (8000, 4000)})
    half, coin = frame.index % 2 * 10, np.random.default_rng(1).random((2, len(frame))) < [[0.4], [0.5]]
    frame["a"], frame["b"] = (pd.Series(half + own).astype(str) for own in coin)
    frame.loc[0, "a"] = "2"
    frame = frame[(half == 0) | (frame.index % 3 > 0)]
    assert withheld(record_of(frame, ["a", "b"]), keys=["variable", "level"]) == {("a", "2"), ("a", "1")}


def test_a_small_cell_of_a_two_way_table_takes_the_other_corners_of_a_rectangle():
    frame = people({"cape": (400, 200), "dale": (300, 150), "east": (100, 60)})
    frame.loc[(frame["town"] == "east") & (frame["responded"] == 1), "sex"] = ["f"] * 3 + ["m"] * 97
    found = withheld(record_of(frame, ["sex"], by="town"), keys=["domain", "level"])
    assert found == {(town, sex) for town in ("dale", "east") for sex in "fm"}


def test_few_missing_values_cost_no_other_level_and_give_none_cover():
    frame = people(TOWNS | {"lost": (8, 3)}).replace({"town": {"lost": None}})
    assert withheld(record_of(frame)) == {"(missing)"}
    frame = people(TOWNS | {"lost": (30, 20), "isle": (3, 0)}).replace({"town": {"lost": None}})
    assert withheld(record_of(frame)) == {"isle", "east"}


def test_a_category_that_few_nonrespondents_have_a_value_of_hides_nothing_else():
    frame = people(TOWNS)
    frame["sex"] = frame["sex"].where((frame["responded"] == 1) | frame.index.isin([140, 141, 142]))
    assert withheld(record_of(frame, ["town", "sex"]), keys="variable") == {"sex"}


def test_the_answers_of_the_one_case_without_a_domain_are_covered():
    frame = people(TOWNS | {"lost": (1, 0)}).replace({"town": {"lost": None}})
    assert withheld(record_of(frame, ["sex"], by="town"), keys="domain") == {"(missing)", "east"}


@pytest.mark.parametrize(("usual", "others", "is_hidden"), [(0, 1, True), (5, 9, True), (5, 10, False), (0, 0, False)])
def test_a_value_that_all_but_a_few_share_in_one_small_domain(usual, others, is_hidden):
    frame = people({"cape": (3000, 600), "dale": (2000, 900), "east": (250, 30)})
    frame.loc[frame.index[frame["town"] == "east"][others:250], "income"] = usual
    found = withheld(record_of(frame, ["home"], outcomes="income", by="town"), "estimates", "domain")
    assert found == ({"east", "dale"} if is_hidden else set())


def test_a_domain_of_zeros_gives_no_cover():
    frame = people(TOWNS | {"isle": (20, 10)})
    frame.loc[frame["town"].isin(["east", "isle"]) & (frame.index != 460), "income"] = 0
    assert withheld(record_of(frame, ["home"], outcomes="income", by="town"), "estimates", "domain") == {"east", "cape"}


def test_a_point_of_effort_is_withheld_for_every_level_if_few_came_after_it():
    frame = people(TOWNS)
    frame.loc[0, "calls"] = 17
    record = record_of(frame, sections={"level_of_effort": {"by": "calls"}})
    assert withheld(record, "level_of_effort", ["level", "through"]) == {(town, "3") for town in TOWNS}


def test_a_new_table_can_rest_on_two_domains_of_another_column():
    record = record_of(people(TOWNS | {"isle": (3, 4)}), ["home"], by="town")
    table = pd.DataFrame({"variable": "gap", "first": "cape", "second": ["dale", "isle"], "estimate": 1.0})

    def groups(frame, _):
        return [frame.assign(variable="home", by="town", domain=frame[arm]) for arm in ("first", "second")]

    record = replace(record, tables={**record.tables, "contrasts": table})
    tables = SuppressedTables(record, RESTS_ON | {"contrasts": RestsOn(groups=groups)}, 10)
    assert tables.get("contrasts")["hidden"].tolist() == [False, True]


def test_results_without_overlaps_print_one_way_tables_only():
    frame, effort = people(TOWNS), {"level_of_effort": {"by": "calls"}}
    tables = SuppressedTables(as_stored_before(record_of(frame, ["home", "sex"], effort, by="town")), RESTS_ON, 10)
    assert tables.get("bias_tests").eval("hidden == (by != '')").all()
    assert tables.get("level_of_effort")["hidden"].all()
    assert not tables.get("response_rates")["hidden"].any()


def test_the_record_does_not_cross_variables_that_are_unrelated():
    rng, frame = np.random.default_rng(3), people({"all": (4000, 2000)})
    names = [f"v{at}" for at in range(12)]
    frame[names] = rng.choice(list("abc"), (len(frame), 12), p=[0.8, 0.15, 0.05])
    assert (record_of(frame, names).cases["overlaps"]["second"] < 0).all()


@pytest.mark.parametrize(("late", "hidden"), [(9, {"east", "cape"}), (10, set())])
def test_a_cut_off_that_drops_a_few_of_a_level_gives_way_to_the_sample_s_own_rows(late, hidden):
    frame = people({"cape": (140, 600), "dale": (170, 900), "east": (60, 300)}).assign(calls=1)
    frame.loc[[*range(30), *range(740, 780), *range(1810, 1810 + late)], "calls"] = 3
    record = record_of(frame, weights={"early": nb.Cutoff("calls", 2)})
    assert withheld(record, keys=["weight_set", "level"]) == {("early", town) for town in hidden}
    assert withheld(as_stored_before(record), keys="weight_set") == ({"early"} if hidden else set())


def test_domains_in_which_a_few_have_a_flag_are_small_together_by_those_few():
    frame = people(TOWNS | {"isle": (20, 0), "reef": (20, 0)})
    frame.loc[frame.index[-40:], "income"] = np.tile([1, 1] + [0] * 18, 2)
    found = withheld(record_of(frame, ["home"], outcomes="income", by="town"), "estimates", "domain")
    assert found == {"isle", "reef", "east"}


@pytest.mark.parametrize(("n_respondents", "is_hidden"), [(9, True), (10, False), (np.nan, True)])
def test_a_row_s_own_count_can_make_it_small(n_respondents, is_hidden):
    record = replace(record_of(people(TOWNS)), tables={"tail": pd.DataFrame({"n_respondents": [n_respondents]})})
    assert SuppressedTables(record, {"tail": RestsOn()}, 10).get("tail")["hidden"].item() == is_hidden

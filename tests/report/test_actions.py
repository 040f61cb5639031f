"""What the page tells a crew, and what the result tells a program."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import plume
from plume.api.cases import with_inventory
from plume.report.page import page
from plume.report.sentences import advise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

CAUSE = "The wind looks reversed. Check the vane."
NOTHING = [np.nan] * 3


def renamed(result, inventory=(None,) * 3):
    """The case, with sources A, B and C."""
    rows = zip(result.case.sources, "ABC", inventory, strict=True)
    sources = [replace(each, name=name, inventory_rate=rate and rate / 3600) for each, name, rate in rows]
    return replace(result.case, sources=tuple(sources))


def with_rates(estimate, rows, inventory=(None,) * 3):
    rates = estimate.rates.iloc[[0] * len(rows)].reset_index(drop=True).assign(source=list(rows))
    rates[list(rates.columns[3:7])] = pd.DataFrame(rows.values())
    total = dict(zip(("rate", "lower", "upper", "status"), rows["total"], strict=True))
    summary = {"total": total, "left_out": [name for name, row in rows.items() if row[3] == "unseen"]}
    return replace(
        estimate, rates=rates, summary=estimate.summary | summary, case=renamed(estimate, inventory)
    )


def with_events(timeline, *events):
    """Events are a source, a start and an end in hours of the record's six, and a rate."""
    first = pd.Timestamp(timeline.summary["start"]).tz_convert("America/Denver")
    source, start, end, rate = map(np.array, zip(*events, strict=True))
    columns = {"start": first + pd.to_timedelta(start, "h"), "end": first + pd.to_timedelta(end, "h")}
    columns |= {"rate [kg/h]": rate, "lower [kg/h]": rate / 2, "upper [kg/h]": rate * 2}
    table = timeline.events.iloc[[0] * len(events)].reset_index(drop=True)
    table = table.assign(source=source, ongoing=end == 6, **columns, **{"mass [kg]": rate * (end - start)})
    return replace(timeline, events=table, case=renamed(timeline))


def test_sources_that_cannot_be_told_apart_are_one_job(estimate):
    rows = dict.fromkeys("AB", (2.0, 0.0, 5.0, "ambiguous")) | {"C": (1.0, 0.5, 2.0, "detected")}
    rows |= {"A + B": (4.04, 3.0, 5.0, "detected"), "total": (5.0, 4.0, 7.0, "detected")}
    advice = advise(with_rates(estimate, rows))
    assert advice.headline == "Inspect A and B: a leak of about 4 kg/h."
    assert [action.title for action in advice.actions] == ["Inspect A and B", "Inspect C"]


def test_there_is_no_all_clear_for_what_was_not_seen_or_not_placed(estimate):
    rows = dict.fromkeys("AB", (0.0, 0.0, 0.3, "not_detected")) | {"C": (*NOTHING, "unseen")}
    advice = advise(with_rates(estimate, rows | {"total": (0.0, 0.0, 0.5, "not_detected")}))
    assert (
        advice.headline
        == "No leak was found in what the sensors saw. Up to 0.5 kg/h could have gone unnoticed."
    )
    assert advice.remarks == ["No sensor was downwind of C, so check there some other way."]
    advice = advise(with_rates(estimate, rows | {"total": (0.4, 0.1, 0.5, "detected")}))
    assert advice.headline.startswith("Search the site: it leaked about 0.4 kg/h")


def test_unlisted_gas_at_many_sensors_leaves_room_for_a_known_leak(timeline):
    result = with_events(timeline, *[("unlisted", 0, 1, np.nan)] * 6, ("A", 4, 6, 50.0))
    events = result.events.assign(sensor=[*"PQRSTU", ""], **{"bearing [deg]": [90.0] * 6 + [np.nan]})
    titles = [action.title for action in advise(replace(result, events=events)).actions]
    assert [title.split()[0] for title in titles] == ["Search", "Search", "Inspect", "Search", "Search"]


def test_a_leak_that_is_still_going_comes_before_a_larger_one_that_ended(timeline):
    result = with_events(timeline, ("A", 0, 2, 50.0), ("B", 1, 2, 1.0), ("B", 4, 6, 2.0))
    advice = advise(result)
    assert advice.headline == "Inspect B: still leaking about 2 kg/h."
    assert [action.facts["Since when"] for action in advice.actions] == [
        "Since 2024-06-01 16:00, and still going when the record ends. "
        "That is the latest of 2 events since 2024-06-01 13:00.",
        "From 2024-06-01 12:00 or earlier to 2024-06-01 14:00.",
    ]
    ended = replace(result, events=result.events.assign(ongoing=False))
    assert advise(ended).headline == "Inspect A: it lost 100 kg in 1 event, until 2024-06-01 14:00."


def test_gas_from_no_listed_source_sends_the_crew_upwind(timeline, read_page):
    result = with_events(timeline, ("A", 0, 2, 5.0), ("unlisted", 3, 4, np.nan))
    events = result.events.assign(sensor=[None, "Gate"], **{"bearing [deg]": [np.nan, 228.0]})
    found = read_page(page(replace(result, events=events)))
    assert found.texts["h1"] == ["Search to the south-west of Gate: gas came from no listed source."]
    assert "event of unknown rate" in found.texts["text"] and {"Gate", "228"} < set(found.texts["td"])


def test_a_found_source_names_the_equipment_within_its_radius(site):
    result = plume.locate(site, area=(-30, 30, -30, 30), heights=2)
    for within, title in ((True, "Inspect Tank"), (False, "Search within")):
        located = result.located.assign(nearest="Tank", within_radius=within, **{"distance [m]": 3.0})
        action = advise(replace(result, located=located)).actions[0]
        assert action.title.startswith(title) and action.facts["Nearest equipment"] == "Tank, 3 m away."


@pytest.mark.parametrize("command", ["invert", "monitor", "locate", "map"])
def test_an_unreliable_result_leads_with_its_cause(command, site, tmp_path, read_page):
    options = {"locate": {"heights": 2}, "map": {"cell": 10}}
    area = {"area": (-20, 20, -20, 20)} if command in options else {}
    result = getattr(plume, command)(site, **area, **options.get(command, {}))
    emptied = {}
    for name, table in vars(result).items():
        if isinstance(table, pd.DataFrame):
            numbers = table.filter(regex="^(rate|lower|upper|mass|flux)").columns
            status = {"status": "unreliable"} if "status" in table else {}
            emptied[name] = table.assign(**dict.fromkeys(numbers, np.nan), **status)
    total = dict.fromkeys(result.summary["total"]) | {"status": "unreliable"}
    result = replace(result, summary=result.summary | {"total": total, "unreliable": CAUSE}, **emptied)
    result.save(tmp_path)
    found = read_page((tmp_path / "report.html").read_text())
    assert found.texts["h1"] == ["No rate can be trusted. The wind looks reversed."]
    assert found.texts["p"][1] == "Check the vane." and not found.texts["dd"]
    assert not any("nan" in text.lower().split() for tag in ("td", "p", "text") for text in found.texts[tag])
    assert CAUSE in str(result) and result.total.status == "unreliable" and np.isnan(result.total.upper)


def test_the_total_is_the_tables_last_row(estimate, timeline, site):
    total = estimate.total
    assert [total.rate, total.lower, total.upper, total.status] == estimate.rates.iloc[-1, 3:7].tolist()
    assert (total.unit, total.confidence, total.left_out) == ("kg/h", 0.9, ())
    assert timeline.total.rate == pytest.approx(timeline.masses["mass [kg]"].iloc[-1] / 6)
    assert plume.forward(site).total is None


def test_map_is_emission_map_and_hides_no_builtin():
    assert plume.map is plume.emission_map and "map" not in plume.__all__


def test_a_rate_differs_from_the_inventory_only_beyond_its_interval(estimate):
    rows = dict.fromkeys("ABC", (2.0, 1.0, 3.0, "detected")) | {"total": (6.0, 4.0, 8.0, "detected")}
    for inventory, verdicts in {
        (0.9, 2.9, 3.1): ["above", "consistent", "below", "consistent"],
        (0.0, None, 1.1): ["above", "", "consistent", ""],
    }.items():
        assert (
            list(with_inventory(with_rates(estimate, rows, inventory)).rates["against_inventory"]) == verdicts
        )
    rows["C"] = (*NOTHING, "unseen")
    compared = with_inventory(with_rates(estimate, rows, (1, 2, 50))).rates
    assert compared.iloc[2:, -2:].to_numpy().tolist() == [
        [pytest.approx(50), ""],
        [pytest.approx(3), "above"],
    ]


def test_a_source_that_was_seldom_seen_is_not_below_the_inventory(timeline):
    # 1 kg/h is 6 kg over the record, of which 0.6 kg is in a tenth of it.
    masses = timeline.masses.assign(source=[*"ABC", "total"], observable=[0.1, 1.0, 0.1, 0.4])
    masses[["mass [kg]", "lower [kg]", "upper [kg]"]] = [0.0, 0.0, 2.0]
    result = with_events(timeline, ("C", 0, 6, 0.1))
    events, case = result.events.assign(observable=0.1), renamed(timeline, (1, 1, 1))
    compared = with_inventory(replace(result, masses=masses, events=events, case=case)).masses
    assert list(compared["against_inventory"][:3]) == ["consistent", "below", "below"]


@pytest.mark.parametrize(("command", "name"), [("invert", "rates"), ("monitor", "masses")])
def test_an_inventory_is_read_and_appended(command, name, make_site, tmp_path, estimate, timeline):
    path = make_site(tmp_path) / "sources.csv"
    pd.read_csv(path).assign(**{"inventory_rate [kg/d]": [2.4, 2400, None]}).to_csv(path, index=False)
    result, plain = (
        getattr(plume, command)(tmp_path),
        getattr(estimate if name == "rates" else timeline, name),
    )
    pd.testing.assert_frame_equal(getattr(result, name).iloc[:, : plain.shape[1]], plain)
    entries = [(each["inventory_rate"], each["against_inventory"]) for each in result.summary["inventory"]]
    assert entries == [(pytest.approx(0.1), "above"), (pytest.approx(100), "below")]
    assert "is above the inventory's 0.1 kg/h" in str(result) and "is below the inventory" in page(result)
    path.write_text(path.read_text().replace("2400", "-1"))
    with pytest.raises(plume.InputError, match=r"inventory_rate.*negative"):
        plume.load_case(tmp_path)

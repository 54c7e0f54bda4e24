"""report.html in real Chromium, from disk."""

from pathlib import Path

import pytest

import bench as api
import browser
import hostile
from bench.core.names import printable
from bench.report import standard
from bench.report.render.page import html
from bench.store import folder
from scores import stored
from support import bench, dataset

pytestmark = browser.needs_chromium


@pytest.fixture
def page():
    with browser.opened() as opened:
        yield opened


@pytest.mark.slow
def test_sort_and_filter(page):
    dataset()
    api.run("Mix,IRM,Ad[width=0.5]", "songs", metrics="sdr,si-sdr", name="x")
    page.goto(Path("reports/x/report.html").absolute().as_uri())

    page.get_by_role("link", name="Averages").click()
    table = page.locator(".chapter", has_text="Mean over").locator("table").first
    for ordered in (lambda values: sorted(values, reverse=True), sorted):
        table.get_by_role("button", name="Mix").click()
        column = [float(text) for text in table.locator("tbody td:nth-of-type(1)").all_inner_texts()]
        assert len(set(column)) == 2 and column == ordered(column)
    table.locator("tr[data-target=vocals] button").click()
    assert table.locator("thead button").all_text_contents()[2:] == ["IRM (oracle)", "Ad[width=0.5]", "Mix"]
    page.select_option("#target", "vocals")
    page.select_option("#suite", "si-sdr")
    assert set(
        page.locator(".chapter .table tbody tr:visible").evaluate_all("rows => rows.map(row => row.dataset.target)")
    ) == {"vocals"}
    assert set(page.locator(".chapter .table:visible").evaluate_all("all => all.map(one => one.dataset.suite)")) == {
        "si-sdr"
    }


@pytest.mark.slow
def test_a_large_report_with_hostile_names(page):
    hostile.stored("big", 150, 30)
    bench("report", "results/big")
    page.goto(Path("reports/big/report.html").absolute().as_uri())
    assert page.locator(".track table").count() == 0  # built when opened
    assert page.locator(".track summary").all_text_contents()[:5] == [printable(name) for name in hostile.TRACKS]
    page.locator(".chart circle[data-track=track-2]").first.dispatch_event("click")
    page.wait_for_selector("#track-2 table")
    assert set(page.locator(".track thead button").all_text_contents()) > set(hostile.ALGORITHMS)
    assert page.locator("main script, table img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 390])
@pytest.mark.parametrize("systems", [4, 30])
def test_the_first_screen_has_the_answer(systems, width):
    stored("x", {f"model {n}": n for n in range(systems)}, targets=["vocals"])
    run = folder.load(Path("results/x"))
    Path("report.html").write_text(html(standard.full(run), run, {}), encoding="utf-8")
    with browser.opened(viewport={"width": width, "height": 800}) as page:
        page.goto(Path("report.html").absolute().as_uri())
        best = page.locator(".panels tbody tr").first
        assert page.locator(".answer").inner_text().startswith(f"model {systems - 1} has the best vocal SDR")
        assert (
            "Signal-to-distortion" in page.locator(".lead").inner_text() and f"model {systems - 1}" in best.inner_text()
        )
        assert "interference" in page.locator(".panels th", has_text="SIR").get_attribute("title")
        for part in (best, page.locator(".chart .ticks svg:visible"))[: 2 if width > 1000 else 1]:
            assert (box := part.bounding_box())["y"] + box["height"] <= 800
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        if systems == 30:
            assert page.locator(".panels tbody tr:visible").count() == 8
            page.get_by_role("button", name="Show all 30 systems").click()
        assert (
            page.locator(".panels tbody tr:visible").count() == page.locator(".chart .name:visible").count() == systems
        )


@pytest.mark.slow
def test_the_menus_name_what_is_shown_after_going_back(page):
    dataset()
    api.run("Mix,IRM", "songs", metrics="sdr,si-sdr", name="x")
    Path("other.html").write_text("<p>Elsewhere", encoding="utf-8")
    page.goto(Path("reports/x/report.html").absolute().as_uri())
    page.get_by_role("link", name="Where it fails").click()

    def state():
        menus = page.locator("select").evaluate_all("all => all.map(menu => menu.selectedIndex)")
        return menus, page.locator(".leakage table").text_content(), page.locator("[hidden]").count()

    fresh = state()
    for menu in page.locator("select").all():
        menu.select_option(index=1)
    chosen = state()
    assert all(before != after for before, after in zip(fresh, chosen, strict=True))
    page.goto(Path("other.html").absolute().as_uri())
    page.go_back()
    assert state() in (fresh, chosen)

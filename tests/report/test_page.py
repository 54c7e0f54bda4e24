"""report.html in real Chromium, from disk."""

import shutil
from pathlib import Path

import pytest

import bench as api
import hostile
from bench.system.names import printable
from support import bench, dataset

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
STATE = "a => ({time: a.currentTime, paused: a.paused, source: decodeURIComponent(a.currentSrc)})"


@pytest.fixture
def page():
    """Fails the test on any console error, dialog or request that is not for a local file."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--host-resolver-rules=MAP * ~NOTFOUND"])
        opened, faults = browser.new_page(), []
        opened.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        opened.on("pageerror", lambda error: faults.append(error))
        opened.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        opened.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
        yield opened
        browser.close()
    assert faults == []


@pytest.mark.slow
def test_sort_filter_and_switch_sources(page):
    dataset(names=["a #1 100%?", "b"], seconds=12)
    api.run("Mix,IRM,Ad[width=0.5]", "songs", metrics="sdr,si-sdr", name="x", save_audio=True)
    page.goto(Path("reports/x/report.html").absolute().as_uri())

    table = page.locator("table").first
    for ordered in (lambda values: sorted(values, reverse=True), sorted):
        table.get_by_role("button", name="Mix").click()
        column = [float(text) for text in table.locator("tbody td:nth-of-type(1)").all_inner_texts()]
        assert len(set(column)) == 2 and column == ordered(column)
    table.locator("tr[data-target=vocals] button").click()
    assert table.locator("thead button").all_text_contents()[2:] == ["IRM (oracle)", "Ad[width=0.5]", "Mix"]
    page.select_option("#target", "vocals")
    page.select_option("#suite", "si-sdr")
    assert set(page.locator("tbody tr:visible").evaluate_all("rows => rows.map(row => row.dataset.target)")) == {
        "vocals"
    }
    assert set(page.locator("figure.table:visible").evaluate_all("all => all.map(one => one.dataset.suite)")) == {
        "si-sdr"
    }

    player = page.locator(".player").first
    audio = player.locator("audio")

    def settled(ending, condition):
        ready = "decodeURIComponent(a.currentSrc).endsWith(end) && a.readyState > 2 && !a.seeking"
        test = f"([a, end]) => {ready} && {condition}"
        page.wait_for_function(test, arg=[audio.element_handle(), ending])
        return audio.evaluate(STATE)

    screen = player.locator(".screen")
    screen.click(position={"x": screen.bounding_box()["width"] / 4, "y": 20})
    place = settled("mixture.wav", "a.currentTime > 0")["time"]
    assert place == pytest.approx(3, abs=0.1)
    picture = player.locator("img").get_attribute("src")
    player.get_by_role("button", name="IRM").click()
    state = settled("vocals.wav", "a.paused")
    assert "/IRM/" in state["source"] and state["time"] == pytest.approx(place, abs=0.01)
    assert player.locator("img").get_attribute("src") != picture
    page.wait_for_function("image => image.naturalWidth > 0", arg=player.locator("img").element_handle())

    page.keyboard.press("Space")
    playing = settled("vocals.wav", f"a.currentTime > {place} + 0.2")["time"]
    for key in ("ArrowDown", "2", "t"):  # faster than they can load
        page.keyboard.press(key)
    state = settled("accompaniment.wav", "!a.paused")
    assert "/references/" in state["source"] and playing <= state["time"] < 11


@pytest.mark.slow
def test_a_large_report_with_hostile_names(page):
    hostile.stored("big", 150, 30)
    bench("report", "results/big")
    page.goto(Path("reports/big/report.html").absolute().as_uri())
    assert page.locator("details table").count() == 0  # built when opened
    assert page.locator("summary").all_text_contents()[:5] == [printable(name) for name in hostile.TRACKS]
    page.locator("summary").nth(1).click()
    page.wait_for_selector("details table")
    assert page.locator("details thead button").all_text_contents()[2:5] == hostile.ALGORITHMS
    assert page.locator("main script, table img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

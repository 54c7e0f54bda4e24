"""A scripted listener takes a whole blind test in Chromium, by keyboard. It knows a signal only by what it hears."""

import csv
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import bench as api
import browser
import played
from browser import expect
from support import bench, stems, write

pytestmark = browser.needs_chromium

RATE = 44100
COMMENT = '=1+1, "quoted"\n<b>é</b>'
SCRIPTED = {"reference": 100, "mixture": 0, "anchor": 20, "drummy": 70, "bassy": 40}


def scripted_rating(heard, made):
    """From the stems that are in the signal, and its bandwidth."""
    start = max((browser.locate(heard, x[:, 0]) for x in (made["vocals"], sum(made.values()))), key=lambda at: at[2])[0]
    basis = np.array([x[start : start + len(heard), 0] for x in made.values()]).T
    vocals, drums, bass = np.linalg.lstsq(basis, heard, rcond=None)[0]
    frequencies, power = signal.welch(heard, RATE)
    if power[frequencies > 9000].sum() < 1e-4 * power.sum():
        return SCRIPTED["anchor"]
    kinds = {(0, 0): "reference", (1, 1): "mixture", (1, 0): "drummy", (0, 1): "bassy"}
    return SCRIPTED[kinds[drums > 0.1 * vocals, bass > 0.1 * vocals]]


def take_trial(page, songs):
    browser.take(page)  # what the trial before has left
    page.keyboard.press("r")
    browser.wait_for_sound(page, 1.2, RATE)
    reference = browser.take(page)[-4410:]
    made = max(songs.values(), key=lambda song: browser.locate(reference, song["vocals"][:, 0])[2])
    progress, given = page.locator("#progress").inner_text(), []
    for row in page.locator("#signals .signal").all():
        page.keyboard.press("Enter")
        assert page.locator("#progress").inner_text() == progress
        page.keyboard.press("ArrowDown")
        expect(row.locator("input")).to_be_enabled()
        assert page.locator("#signals input:enabled").count() == 1
        browser.take(page)
        browser.wait_for_sound(page, 0.7, RATE)
        recorded = browser.take(page)
        # Two stretches, since the loop may wrap in one of them.
        stretches = (recorded[-4410:], recorded[-8820:-4410])
        given.append(scripted_rating(max(stretches, key=lambda x: browser.locate(x, made["vocals"][:, 0])[2]), made))
        page.keyboard.press("Home")
        for _ in range(given[-1] // 10):
            page.keyboard.press("Shift+ArrowRight")
        page.wait_for_function(
            "letter => !missing.textContent.includes(letter)", arg=row.locator("button").inner_text()
        )
    return given


def shown_ratings(page):
    return [int(text) for text in page.locator("#signals output").all_inner_texts()]


def change_rating(page, index, *keys):
    page.locator("#signals button").nth(index).click()
    expect(page.locator("#signals input").nth(index)).to_be_enabled()
    for key in keys:
        page.keyboard.press(key)


@pytest.mark.slow
def test_a_whole_test_with_practice_and_a_way_back_comes_back_under_the_right_systems():
    songs = {name: stems(seed, 5, RATE, ("vocals", "drums", "bass")) for seed, name in enumerate(("one", "two"))}
    for name, made in songs.items():
        write(Path("songs", name), made, RATE)
        write(Path("drummy", name), {"vocals": made["vocals"] + 0.3 * made["drums"]}, RATE)
        write(Path("bassy", name), {"vocals": 0.1 * (made["vocals"] + 0.4 * made["bass"])}, RATE)
    bench("score", "drummy", "bassy", "--dataset", "songs", "--metrics", "sdr", "--save-audio", "--name", "x")
    Path("consent.txt").write_text("You may stop at any time.", encoding="utf-8")
    bench("listen", "x", "--out", "test", "--seconds", "4", "--consent", "consent.txt")
    with browser.opened() as page:
        page.goto(Path(shutil.move("test", "sent"), "index.html").absolute().as_uri())
        page.keyboard.type("-scripted")
        page.keyboard.press("Enter")
        assert page.locator("#trial").is_hidden()
        page.locator("#agree").check()
        page.locator("#name").press("Enter")

        assert page.locator("#progress").inner_text() == "Practice: vocals" and page.locator("#practice").is_visible()
        practice = take_trial(page, songs)
        change_rating(page, practice.index(100), "Home")  # which would drop this listener if it counted
        change_rating(page, practice.index(40), "End", "Enter")

        assert page.locator("#practice").is_hidden() and set(page.locator("output").all_inner_texts()) == {"–"}
        first = take_trial(page, songs)
        assert sorted(first) == sorted(practice) == [0, 20, 20, 40, 70, 100]
        change_rating(page, first.index(100), "ArrowLeft", "Enter")
        assert page.locator("#progress").inner_text() == "Trial 1 of 2: vocals"
        assert "at least one must get 100" in page.locator("#status").inner_text()
        page.keyboard.press("End")
        change_rating(page, first.index(70), "Home")  # a mistake, which is mended after going back
        page.locator("#comment").fill(COMMENT[:-1])
        page.locator("#next").click()

        page.locator("#back").click()
        page.reload()
        assert shown_ratings(page) == [0 if score == 70 else score for score in first]
        change_rating(page, first.index(70), *["Shift+ArrowRight"] * 7)
        page.locator("#comment").press("Control+End")
        page.keyboard.type(COMMENT[-1])
        page.locator("#next").click()

        page.reload()
        assert page.locator("#progress").inner_text() == "Trial 2 of 2: vocals"
        page.keyboard.press("ArrowDown")
        page.keyboard.press("Space")  # paused at once, so it has not been heard
        page.keyboard.press("End")
        assert page.locator("#missing").inner_text().startswith("Still to hear: the reference, A, B")
        take_trial(page, songs)
        page.locator("#signals button").first.click()
        page.keyboard.press("Enter")
        with page.expect_download() as download:
            page.keyboard.press("Enter")
        download.value.save_as("back.csv")

        orders = page.evaluate("[1, 2, 3, 4, 5].map(() => JSON.stringify(Sitting.begin(TEST, '').trials))")
        assert len(set(orders)) > 2

    with Path("back.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 12 and rows[0]["name"] == "'-scripted" and rows[0]["rating_comment"] == f"'{COMMENT}"
    assert all(row["consent"].startswith("agreed 20") for row in rows)
    assert "Kept 1 of" in bench("ratings", "x", "back.csv").stderr
    scores = api.load("x")
    rated = {(row.track, row.algorithm): row.value for row in scores.query("suite == 'listeners'").itertuples()}
    assert rated == {(track, system): SCRIPTED[system] for track in songs for system in ("drummy", "bassy")}
    assert [each["text"] for each in scores.attrs["run"]["comments"]] == [COMMENT]


@pytest.fixture
def blind():
    """A test of one trial, with five signals. Returns that trial."""
    made = stems(names=("vocals", "drums"))
    song = api.Track("song", 8000, sum(made.values()), made)
    played.score_files({"half": {"song": {"vocals": song.mixture / 2}}}, [song], save_audio=True, targets="vocals")
    bench("listen", "x", "--out", "test")
    return played.blind_test("test")["trials"][0]


def start(page, url=None):
    page.goto(url or Path("test/index.html").absolute().as_uri())
    page.locator("#welcome button").click()


def choose(page, index):
    """Returns its slider, in the middle of the screen."""
    slider = page.locator("#signals input").nth(index)
    page.locator("#signals button").nth(index).click()
    expect(slider).to_be_enabled()
    slider.evaluate("(slider) => slider.scrollIntoView({ block: 'center' })")
    return slider


def scores(page):
    """The practice trial's, which must be the same on the page and in the browser's storage."""
    kept = page.evaluate("Sitting.resume(TEST).practice.signals.map((signal) => signal.score)")
    assert page.locator("output").all_inner_texts() == ["–" if score is None else str(score) for score in kept]
    return kept


@pytest.mark.slow
def test_a_tap_on_a_phone_rates_the_chosen_version_even_at_50(blind):
    with browser.opened(**browser.PHONE) as page:
        start(page)
        slider = choose(page, 0)
        page.touchscreen.tap(*browser.point(page.locator("#signals input").nth(1)))
        assert scores(page) == [None] * 5
        page.touchscreen.tap(*browser.point(slider))

        _, y = browser.point(choose(page, 1))
        page.touchscreen.tap(browser.point(page.locator(".numbers").get_by_text("80"))[0], y)
        assert scores(page) == [50, 80, None, None, None]
        assert page.evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.slow
def test_a_swipe_scrolls_the_page_and_only_a_drag_along_the_slider_rates(blind):
    with browser.opened(**browser.PHONE) as page:
        start(page)
        page.touchscreen.tap(*browser.point(choose(page, 0), 0.08))
        before = scores(page)
        assert before[0] == 5
        for index, share, aside in [(0, 0.62, 0), (0, 0.08, 40), (1, 0.5, 0), (1, 0.9, -40)]:
            x, y = browser.point(choose(page, index), share)
            scrolled = page.evaluate("scrollY")
            browser.swipe(page, (x, y), (x + aside, y - 120))
            assert scores(page) == before and page.evaluate("scrollY") > scrolled

        x, y = browser.point(choose(page, 0))
        browser.swipe(page, (x, y), (x + 30, y - 5), (x + 50, y - 150))  # a thumb's arc
        browser.swipe(page, (x, y), (x + 80, y), end="touchCancel")
        assert scores(page) == before
        x, y = browser.point(choose(page, 0))
        browser.swipe(page, (x, y), (browser.point(page.locator(".numbers").get_by_text("80"))[0], y + 12))
        assert scores(page) == [80, None, None, None, None]


@pytest.mark.slow
def test_a_mouse_rates_by_a_click_or_a_drag(blind):
    with browser.opened() as page:
        start(page)
        x, y = browser.point(choose(page, 0))
        page.mouse.click(x, y)
        assert scores(page)[0] == 50
        page.mouse.down()
        page.mouse.move(x + 600, y - 100, steps=3)
        assert page.locator("output").first.inner_text() == "100"
        page.mouse.up()
        assert scores(page)[0] == 100
        page.keyboard.press("PageDown")
        page.mouse.click(*browser.point(choose(page, 0)), button="right")
        assert scores(page)[0] == 100


@pytest.mark.slow
def test_a_signal_that_arrives_late_is_neither_lit_nor_rated_before_it_sounds(blind):
    held = {name: threading.Event() for name in blind["signals"]}
    with browser.served("test", held) as url, browser.opened(**browser.PHONE) as page:
        start(page, url)
        lit, status = page.locator("[aria-pressed=true]"), page.locator("#status")
        button, slider = page.locator("#signals button").last, page.locator("#signals input").last

        def try_to_rate():
            page.touchscreen.tap(*browser.point(slider))
            page.keyboard.press("ArrowRight")
            assert scores(page) == [None] * 5 and lit.count() == 0

        page.locator("#reference").tap()
        browser.wait_for_sound(page, 0.1, 48000)
        button.evaluate("(button) => button.scrollIntoView({ block: 'center' })")
        button.tap()
        try_to_rate()
        expect(status).to_have_text("Loading E…")
        expect(status).to_be_in_viewport(ratio=0.99)
        browser.wait_for_silence(page)
        page.keyboard.press("Space")  # a pause does not make it rateable either
        try_to_rate()
        page.keyboard.press("Space")

        browser.take(page)
        held[page.evaluate("sitting.practice.signals[4].id")].set()
        browser.wait_for_sound(page, 0.1, 48000)
        assert lit.all_inner_texts() == ["E"] and status.inner_text() == ""
        page.keyboard.press("Space")
        page.touchscreen.tap(*browser.point(slider))
        assert scores(page) == [None, None, None, None, 50]


@pytest.mark.slow
@pytest.mark.parametrize(("is_served", "advice"), [(False, "Unpack the whole folder"), (True, "Check your connection")])
def test_missing_audio_is_said_in_view_and_cannot_be_rated(blind, is_served, advice):
    Path("test/audio").rename("away")
    with browser.served("test") as url, browser.opened(lacks_files=True, **browser.PHONE) as page:
        start(page, url if is_served else None)
        for button in (page.locator(".play"), page.locator("#signals button").first):
            button.tap()
            expect(page.locator("#status")).to_contain_text("Cannot load")
            expect(page.locator("#status")).to_be_in_viewport(ratio=0.99)
        assert advice in page.locator("#status").inner_text()
        page.keyboard.press("End")
        assert scores(page) == [None] * 5
        Path("away").rename("test/audio")
        choose(page, 0)
        expect(page.locator("#status")).to_be_empty()


@pytest.mark.slow
def test_keys_keep_the_chosen_row_in_view_and_space_presses_a_button(blind):
    with browser.opened(viewport={"width": 900, "height": 300}) as page:
        start(page)
        for row in page.locator("#signals .signal").all():
            page.keyboard.press("ArrowDown")
            expect(row).to_be_in_viewport(ratio=0.99)
        page.keyboard.press("r")
        expect(page.locator("#reference")).to_be_in_viewport(ratio=0.99)
        page.locator("#signals button").nth(2).press("Space")
        expect(page.locator("[aria-pressed=true]")).to_have_text("C")
        page.evaluate("move(1)")
        page.locator("#back").press("Space")
        expect(page.locator("#progress")).to_have_text("Practice: vocals")

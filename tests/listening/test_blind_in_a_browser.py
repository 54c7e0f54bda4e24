"""A scripted listener takes a whole blind test in Chromium, by keyboard. It knows a signal only by what it hears."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import bench as api
import browser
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
        assert page.locator("#signals input:enabled").count() == 1 and row.locator("input").is_enabled()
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


@pytest.mark.slow
def test_a_tap_on_a_phone_rates_the_chosen_version_even_at_50():
    made = stems(names=("vocals", "drums"))
    systems = {"half": lambda mixture, rate: {"vocals": mixture / 2}}
    song = api.Track("song", 8000, sum(made.values()), made)
    api.run(systems, song, metrics="sdr", name="x", save_audio=True, scheduler="inline", targets="vocals")
    bench("listen", "x", "--out", "test")
    with browser.opened(viewport={"width": 390, "height": 844}, has_touch=True, is_mobile=True) as page:
        page.goto(Path("test/index.html").absolute().as_uri())
        page.locator("#welcome button").tap()
        sliders, numbers = page.locator("#signals input"), page.locator(".numbers div span")
        page.locator("#signals button").nth(0).tap()
        sliders.nth(1).tap(force=True)
        assert set(page.locator("output").all_inner_texts()) == {"–"}
        sliders.nth(0).tap()

        page.locator("#signals button").nth(1).tap()
        number, slider = numbers.get_by_text("80").bounding_box(), sliders.nth(1).bounding_box()
        page.touchscreen.tap(number["x"] + number["width"] / 2, slider["y"] + slider["height"] / 2)
        assert page.locator("output").all_inner_texts() == ["50", "80", "–", "–", "–"]
        assert page.evaluate("document.documentElement.scrollWidth") == 390

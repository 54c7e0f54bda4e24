"""What the player really sounds, recorded in Chromium and compared with the saved audio."""

import shutil
import threading
from contextlib import nullcontext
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

RATE, SECONDS, BAD = 44100, 25, 17
TRACK, HOSTILE = "a #1 100%?'", "<img src=x onerror=alert(1)>'"


@pytest.fixture
def song():
    """Two systems, of which `leaky` lets the drums into the vocals for one second. Returns each left channel."""
    made = stems(seconds=SECONDS, rate=RATE, names=("vocals", "drums"))
    made = {name: signal.sosfilt(signal.butter(8, 3000, fs=RATE, output="sos"), x, axis=0) for name, x in made.items()}
    write(Path("songs", TRACK), made, RATE)
    burst = np.arange(SECONDS * RATE)[:, None] // RATE == BAD
    estimates = {"leaky": made["vocals"] + (0.1 + 3 * burst) * made["drums"], "dull": 0.5 * made["vocals"]}
    for name, vocals in estimates.items():
        write(Path(name, TRACK), {"vocals": vocals}, RATE)
    bench("score", "leaky", "dull", "--dataset", "songs", "--metrics", "sdr", "--save-audio", "--name", "x")
    return {name: audio[:, 0] for name, audio in (made | estimates).items()}


def heard_after(page, action, seconds=0.5):
    """From silence."""
    if (pause := page.get_by_role("button", name="Pause")).count():
        pause.click()
        browser.wait_for_silence(page)
    browser.take(page)
    action()
    browser.wait_for_sound(page, seconds, RATE)
    return browser.take(page)


@pytest.mark.parametrize("is_served", [False, True])
@pytest.mark.slow
def test_a_shared_folder_plays_the_worst_second_after_its_run_is_gone(song, is_served):
    assert " MB in " in bench("share", "x", "--out", "sent").stderr
    for folder in ("results", "reports", "songs", "leaky", "dull"):
        shutil.rmtree(folder)
    sent = Path("sent").rename("else where").absolute()
    with (
        browser.served(sent) if is_served else nullcontext((sent / "index.html").as_uri()) as url,
        browser.opened() as page,
    ):
        page.goto(url)
        link = page.locator(".worst-seconds tr[data-target=vocals]", has_text="leaky").get_by_role("link").first
        assert link.inner_text().endswith(f"at 0:{BAD}")
        heard_after(page, link.click, 0.1)  # the recorder starts with the first sound
        start, gain, match = browser.locate(heard_after(page, link.click)[441:], song["leaky"])
        assert start - 441 == pytest.approx(BAD * RATE, abs=2) and match > 20

        page.keyboard.press("e")
        error = heard_after(page, link.click)[441:]
        assert browser.locate(error, song["leaky"] - song["vocals"])[:2] == (start, pytest.approx(gain, rel=0.03))
        page.keyboard.press("2")
        reference = heard_after(page, lambda: page.keyboard.press("Space"))[441:]
        _, reference_gain, match = browser.locate(reference, song["vocals"])
        assert reference_gain == pytest.approx(gain, rel=0.03) and match > 20
        assert page.evaluate("[...document.images].filter((image) => image.complete && !image.naturalWidth)") == []

        screen = page.locator(".screen")
        screen.click(position={"x": screen.bounding_box()["width"] * 0.98, "y": 20})
        assert "no audio at 0:24" in page.locator(".status").inner_text()


@pytest.mark.slow
def test_the_report_switches_with_no_gap_and_joins_its_pieces_exactly(song):
    with browser.opened() as page:
        page.goto(Path("reports/x/report.html").absolute().as_uri())
        strip = page.locator(".system", has_text="dull").locator(".strip")
        strip.scroll_into_view_if_needed()
        box = strip.bounding_box()

        def click():
            strip.click(position={"x": box["width"] * 9 / SECONDS, "y": 10})

        heard_after(page, click, 0.1)
        start, gain, match = browser.locate(heard_after(page, click, 1.5)[441:], song["dull"])  # over the join at 10 s
        assert start / RATE == pytest.approx(9, abs=0.05) and gain == pytest.approx(1, abs=1e-3) and match > 70

        def switch():
            click()
            browser.wait_for_sound(page, 0.5, RATE)
            page.keyboard.press("2")  # the reference, which is `dull` at twice the level

        heard = heard_after(page, switch, 2.5)[441:]
        ratio = (heard / song["vocals"][start : start + len(heard)])[abs(heard) > 0.01]
        assert ratio[0] == pytest.approx(0.5, abs=0.002) and ratio[-1] == pytest.approx(1, abs=0.002)
        assert np.diff(ratio).min() > -0.005 and np.sum((ratio > 0.51) & (ratio < 0.99)) < 0.005 * RATE

        def loop_the_error():
            button(page, "leaky").click()
            button(page, "Error alone").click()
            lane = page.locator(".screen").bounding_box()
            page.mouse.move(lane["x"] + lane["width"] * 3 / SECONDS, lane["y"] + 20)
            page.mouse.down()
            page.mouse.move(lane["x"] + lane["width"] * 4 / SECONDS, lane["y"] + 20)
            page.mouse.up()

        heard = heard_after(page, loop_the_error, 2.6)
        laps = [
            browser.locate(heard[at : at + RATE // 2], song["leaky"] - song["vocals"]) for at in (4410, 4410 + RATE)
        ]
        assert [lap[0] / RATE for lap in laps] == pytest.approx([3.1, 3.1], abs=0.06)
        for at, (start, _, _) in zip((4410, 4410 + RATE), laps, strict=True):
            error = (song["leaky"] - song["vocals"])[start : start + RATE // 2]
            assert abs(heard[at : at + RATE // 2] - error).max() < 2**-15  # one step of 16 bits


@pytest.mark.slow
def test_names_stay_text_in_the_player_and_a_phone_needs_no_sideways_scroll():
    made = stems(seconds=3)
    tracks = [api.Track(name, 8000, sum(made.values()), made) for name in (HOSTILE, "W" * 90)]
    api.run({HOSTILE: lambda x, rate: {"vocals": x / 2}}, tracks, metrics="sdr", name="x", save_audio=True)
    with browser.opened(viewport={"width": 360, "height": 700}) as page:
        page.goto(Path("reports/x/report.html").absolute().as_uri())
        page.locator("figure.table a", has_text="WWW").last.click()  # the hardest tracks for the accompaniment
        pressed = page.locator("#track-2 .targets [aria-pressed=true]")
        assert pressed.inner_text() == "accompaniment"
        page.locator(".worst-seconds a").first.click()
        browser.wait_for_sound(page, 0.2, 8000)
        assert page.locator("#track-1 .showing").inner_text() == HOSTILE
        assert page.locator("main script, table img, button img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.fixture
def shared():
    """A shared report of 12 s, with its systems worst first in the alphabet. Returns what its player gets."""
    made = stems(seconds=12, names=("vocals", "drums"))
    leaks = {"a": 0.8, "b": 0.4, "c": 0.2, "d": 0.1}
    estimates = {name: {"song": {"vocals": made["vocals"] + leak * made["drums"]}} for name, leak in leaks.items()}
    song = api.Track("song", 8000, sum(made.values()), made)
    played.score_files(estimates, [song], save_audio=True, targets="vocals")
    bench("share", "x", "--out", "sent")
    return played.playlists("sent/index.html")["song"]["targets"][0]


def button(page, name):
    return page.locator(".player").get_by_role("button", name=name, exact=True)


@pytest.mark.slow
def test_a_source_that_arrives_late_is_not_lit_until_it_sounds(shared):
    late = next(system for system in shared["systems"] if system["label"] == "b")
    held = {source["parts"][0][0]: threading.Event() for source in (late, late["error"])}
    with browser.served("sent", held) as url, browser.opened(**browser.PHONE) as page:
        page.goto(url)
        lit, status = page.locator(".source[aria-pressed=true], .error[aria-pressed=true]"), page.locator(".status")
        button(page, "reference").tap()
        button(page, "Loop").tap()
        button(page, "Play").tap()
        browser.wait_for_sound(page, 0.1, 8000)
        steps = [("b", ["reference"], "b", ["b"]), ("Error alone", ["b"], "error of b", ["Error alone", "b"])]
        for (name, before, loading, after), release in zip(steps, held.values(), strict=True):
            button(page, name).tap()
            assert lit.all_inner_texts() == before
            expect(status).to_have_text(f"Loading {loading}…")
            expect(status).to_be_in_viewport(ratio=0.99)
            release.set()
            expect(lit).to_have_text(after)
            expect(status).to_be_empty()


@pytest.mark.slow
def test_a_piece_that_arrives_late_in_a_track_is_said_to_be_loading(shared):
    held = {"-1.js": threading.Event()}
    with browser.served(".", held) as url, browser.opened() as page:
        page.goto(f"{url}reports/x/report.html")
        screen = page.locator(".screen")
        screen.click(position={"x": screen.bounding_box()["width"] * 6.8 / 12, "y": 20})
        browser.wait_for_sound(page, 3, 8000)
        expect(page.locator(".status")).to_have_text("Loading mixture…")
        assert page.locator(".clock").inner_text().startswith("0:10.0")
        browser.wait_for_silence(page)
        browser.take(page)
        held["-1.js"].set()
        browser.wait_for_sound(page, 0.1, 8000)
        expect(page.locator(".status")).to_be_empty()


@pytest.mark.slow
def test_the_player_says_in_view_that_its_audio_is_missing(shared):
    shutil.rmtree("sent/audio")
    with browser.opened(lacks_files=True, **browser.PHONE) as page:
        page.goto(Path("sent/index.html").absolute().as_uri())
        button(page, "Play").evaluate("(button) => button.scrollIntoView({ block: 'center' })")
        button(page, "Play").tap()
        expect(page.locator(".status")).to_contain_text("Unpack the whole folder")
        expect(page.locator(".status")).to_be_in_viewport(ratio=0.99)


@pytest.mark.slow
def test_error_alone_is_of_the_last_system_and_folding_stops_the_sound(shared):
    with browser.opened() as page:
        page.goto(Path("sent/index.html").absolute().as_uri())
        for name in ("b", "reference", "Error alone", "Loop"):
            button(page, name).click()
        assert page.locator(".showing").inner_text() == "error of b"
        for fold in (page.locator(".track > summary"), page.locator(".chapter:has(.track) > summary")):
            browser.take(page)
            button(page, "Play").click()
            browser.wait_for_sound(page, 0.1, 8000)
            fold.click()
            expect(page.locator(".play")).to_have_text("Play")
            browser.wait_for_silence(page)
            fold.click()


@pytest.mark.slow
def test_the_players_keys_keep_the_chosen_row_in_view_and_space_presses_a_button(shared):
    with browser.opened(viewport={"width": 900, "height": 300}) as page:
        page.goto(Path("sent/index.html").absolute().as_uri())
        button(page, "b").press("Space")
        assert page.locator(".showing").inner_text() == "b" and page.locator(".play").inner_text() == "Play"
        button(page, "reference").click()
        for _ in shared["systems"]:
            page.keyboard.press("ArrowDown")
            expect(page.locator(".system:has([aria-pressed=true])")).to_be_in_viewport(ratio=0.99)
        button(page, "reference").click()
        page.keyboard.press("Space")  # a click leaves no button with the focus
        assert page.locator(".play").inner_text() == "Pause"


@pytest.mark.slow
def test_the_best_system_comes_first_in_the_player_and_in_a_tracks_table(shared):
    with browser.opened(**browser.PHONE) as page:
        for path in ("sent/index.html", "reports/x/report.html"):
            page.goto(Path(path).absolute().as_uri())
            assert page.locator(".system .source").all_inner_texts() == list("dcba")
            assert page.locator(".track thead button").all_inner_texts()[2:] == list("dcba")
            scores = [float(text) for text in page.locator(".track tbody td").all_inner_texts()]
            assert scores == sorted(set(scores), reverse=True)

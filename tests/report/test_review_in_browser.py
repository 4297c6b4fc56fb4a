"""The review page in Chromium, opened from disk."""

import shutil

import numpy as np
import pytest
import soundfile

from gmmhmm.align.alignment import Alignment, Flag, SpokenAs, Turn
from gmmhmm.atomic import write_bytes, write_text
from gmmhmm.corpus.records import Skipped, Utterance
from gmmhmm.formats.intervals import Segment
from gmmhmm.report.review.page import RunNotes, page_files
from gmmhmm.report.review.sound import sound_text
from gmmhmm.report.review.tape import Tape

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect
pytestmark = pytest.mark.slow

RATE = 16000
MARKUP = '</script><img src=x onerror="window.injected=1"><!--<script>\u2028\\'
TONES = {"low": 1000, "high": 5000}  # each of these words is its tone

# Notes what reaches the speakers.
SPY = """
window.played = [];
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (when) {
  played.push({when, samples: this.buffer.getChannelData(0)});
  start.call(this, when);
};
"""


def aligned(words, duration, confidence, **more):
    """Each word ends in a phone of 5 ms."""
    segments = [Segment(*word) for word in words]
    phones = []
    for word in segments:
        phones += [Segment("V", word.start, word.end - 0.005, 0.9), Segment("T", word.end - 0.005, word.end, 0.1)]
    usual = {"flags": [], "unknown_words": [], "adapted": True, "sample_rate": RATE}
    return Alignment(segments, phones, duration, confidence, **usual | more)


ALIGNMENTS = {
    "sure": aligned([("low", 0.2, 0.6, 0.99), ("Café", 0.6, 0.8, 0.95), ("lower", 0.8, 0.9, 0.9)], 1.0, 0.95),
    MARKUP: aligned(
        [(MARKUP, 0.1, 0.9, 0.3)], 1.0, 0.7, turns=(Turn(MARKUP, 0.1, 0.9),), guesses=(SpokenAs(MARKUP, MARKUP, 0.1),)
    ),
    "long": aligned(  # its second word lies across two files of the tape
        [("low", 1.0, 1.4, 0.9), ("high", 63.2, 63.9, 0.2), ("low", 69.0, 69.5, 0.9)],
        70.0,
        0.5,
        flags=[Flag("unspoken", 30.0, 30.0, "lost words")],
    ),
}


def samples_of(name):
    alignment = ALIGNMENTS[name]
    time = np.arange(round(alignment.duration * RATE)) / RATE
    samples = np.zeros(len(time), np.float32)
    for word in alignment.words:
        inside = slice(round(word.start * RATE), round(word.end * RATE))
        samples[inside] = 0.3 * np.sin(2 * np.pi * TONES.get(word.label, 300) * time[inside])
    return samples


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("review") / "a #1 100% é"
    alignments = {Utterance(name, out / f"{len(name)}.wav", "", name): found for name, found in ALIGNMENTS.items()}
    tape = Tape({utterance: alignment.duration for utterance, alignment in alignments.items()}, RATE)
    for name, script in tape.scripts({utterance: sound_text(samples_of(utterance.id)) for utterance in alignments}):
        write_bytes(out / "index_files" / name, script)
    notes = RunNotes([Skipped("bad\udcff", MARKUP)], [MARKUP], "guesses.dict")
    for name, text in page_files(alignments, tape.places, RATE, notes):
        write_text(out / name, text)
    return out


@pytest.fixture(scope="module")
def tab():
    chromium = shutil.which("chromium") or pytest.skip("needs chromium on the PATH")
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        tab = browser.new_page(viewport={"width": 1100, "height": 700}, offline=True)
        tab.add_init_script(SPY)
        expect.set_options(timeout=30_000)
        yield tab
        browser.close()


@pytest.fixture
def visit(tab):
    """Opens a run's page, which must raise no error and ask for nothing outside its folder."""
    errors, requests = [], []
    listeners = {"pageerror": lambda error: errors.append(error), "request": lambda sent: requests.append(sent.url)}
    for event, listener in listeners.items():
        tab.on(event, listener)

    def visit(folder):
        tab.goto((folder / "index.html").as_uri())
        expect(tab.locator("#name")).not_to_be_empty()
        return tab

    yield visit
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not errors
    assert all(url.startswith(requests[0].removesuffix("index.html")) for url in requests)


def segment(page, tier, label):
    return page.locator(f"[data-tier={tier}]").get_by_title(label, exact=True).first


def heard(page, action):
    """The samples that an action plays first."""
    page.evaluate("played.length = 0")
    action()
    page.wait_for_function("played.length")
    return np.array(page.evaluate("Array.from(played[0].samples).join()").split(","), float)


def assert_sounds_like(samples, original):
    assert len(samples) == len(original)
    assert np.sum((samples - original) ** 2) < 0.003 * np.sum(original**2)  # 25 dB; a shift of one sample gives 18


def stretch(samples, start, end):
    return samples[round(start * RATE) : round(end * RATE)]


def test_a_word_and_a_phone_play_their_own_samples(visit, folder):
    page = visit(folder)
    page.get_by_text("sure", exact=True).click()
    expect(page.locator("#name")).to_have_text("sure")
    assert_sounds_like(heard(page, segment(page, "words", "Café").click), stretch(samples_of("sure"), 0.6, 0.8))
    expect(page.locator("#status")).to_contain_text("0.600 to 0.800")
    assert_sounds_like(heard(page, segment(page, "phones", "T").click), stretch(samples_of("sure"), 0.595, 0.6))


def test_keys_step_through_the_doubtful_places_of_every_recording(visit, folder):
    page = visit(folder)
    expect(page.locator("#list .heading bdi")).to_have_text(["long", MARKUP, "sure"])
    expect(page.locator("#list .badges").first).to_have_text("unspoken1 doubtful word")
    status = page.locator("#status")
    page.keyboard.press("n")
    expect(status).to_contain_text("unspoken: lost words")
    page.wait_for_function("played.length")
    assert_sounds_like(heard(page, lambda: page.keyboard.press("n")), stretch(samples_of("long"), 63.2, 63.9))
    for key, text in ("n", "</script>"), ("n", "no further"), ("p", "unsure: high"):
        page.keyboard.press(key)
        expect(status).to_contain_text(text)


def test_the_pictures_show_a_tone_at_its_time_and_frequency(visit, folder):
    page = visit(folder)
    page.keyboard.type("nn")
    expect(segment(page, "words", "high")).to_be_visible()
    ink = """(id) => {
        const canvas = document.getElementById(id);
        const {width, height} = canvas;
        const pixels = canvas.getContext("2d").getImageData(0, 0, width, height).data;
        const across = Array.from({length: width}, (_, x) => pixels[4 * (Math.round(height * 3 / 8) * width + x) + 3]);
        const down = Array.from({length: height}, (_, y) => pixels[4 * (y * width + (width >> 1)) + 3]);
        return across.some(Boolean) && [across, down];
    }"""
    word, signal = segment(page, "words", "high").bounding_box(), page.locator("#signal").bounding_box()
    for picture in ("waveform", "spectrogram"):
        across, down = map(np.array, page.wait_for_function(ink, arg=picture).json_value())
        inked = np.flatnonzero(across > 128) + signal["x"]
        assert inked[[0, -1]] == pytest.approx([word["x"], word["x"] + word["width"]], abs=2.5)
    hertz = 8000 * (1 - (np.arange(len(down)) + 0.5) / len(down))
    assert np.average(hertz, weights=down**4.0) == pytest.approx(TONES["high"], abs=30)

    page.keyboard.press("+")
    page.wait_for_function(f"document.querySelector('[title=high]').offsetWidth > {1.9 * word['width']}")


def test_the_view_follows_the_playback_whose_pieces_join(visit, folder):
    page = visit(folder)
    page.keyboard.type("+++")
    expect(segment(page, "words", "low")).to_have_count(0)
    first_tick = page.locator("#times span").first
    before = first_tick.text_content()
    page.keyboard.press("Space")
    expect(first_tick).not_to_have_text(before)
    expect(page.locator("#cursor")).to_be_visible()
    page.wait_for_function("played.length > 1")
    apart, length = page.evaluate("[played[1].when - played[0].when, played[0].samples.length]")
    assert apart * RATE == pytest.approx(length)
    page.keyboard.press("Space")
    expect(page.locator("#cursor")).to_be_hidden()


def test_search_lists_whole_words_first_and_goes_to_each(visit, folder):
    page = visit(folder)
    found = page.locator("#list mark")
    for query, words in ("LOW cafe", ["low Café"]), ("nothing", []), ("low", ["low", "low", "low", "lower"]):
        page.locator("#search").fill(query)
        expect(found).to_have_text(words)
    page.keyboard.press("Enter")
    page.wait_for_function("played.length")
    assert_sounds_like(heard(page, lambda: page.keyboard.press("ArrowDown")), stretch(samples_of("long"), 69, 69.5))
    expect(page.locator(".segment.selected")).to_have_text("low")


def test_labels_and_names_stay_text(visit, folder):
    page = visit(folder)
    page.locator("#search").fill("</script>")
    page.locator("#list mark").click()
    for place in ("#name", "#transcript", "#status .label", "[data-tier=words]", "[data-tier=speakers]"):
        expect(page.locator(place)).to_have_text(MARKUP)
    for name in ("Guessed", "Skipped", "Notes"):
        page.get_by_role("button", name=name).click()
        expect(page.locator("#list li")).to_contain_text(MARKUP)
    page.reload()
    expect(page.locator("#name")).to_have_text(MARKUP)
    assert page.locator("img").count() == 0 and page.evaluate("window.injected") is None


def test_a_missing_file_is_named(visit, folder, tmp_path):
    page = visit(shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("sound-*")))
    expect(page.locator("#notice")).to_contain_text("-0.js is missing")
    expect(segment(page, "words", "low")).to_be_visible()


def test_a_moved_run_plays_quiet_sphere_audio_that_is_gone(visit, gmmhmm_cli, toy, toy_run, tmp_path, write):
    samples = soundfile.read(toy.test / "s0/u00.wav")[0] / 100
    write("corpus/a.lab", (toy.test / "s0/u00.lab").read_text())
    soundfile.write(tmp_path / "corpus/a.sph", samples, RATE, format="NIST", subtype="PCM_24")
    gmmhmm_cli("align", f"model={toy_run}", f"data={tmp_path}/corpus", f"out={tmp_path}/out")
    shutil.rmtree(tmp_path / "corpus")
    page = visit((tmp_path / "out").rename(tmp_path / "moved"))
    page.keyboard.press("a")
    assert_sounds_like(heard(page, page.locator("#play").click), samples)

"""A made-up laboratory labels the toy language, with conventions of its own."""

import numpy as np
import pytest
import soundfile

import gmmhmm
from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.textgrid import textgrid_text
from tests.processes import report
from tests.toy import RATE, sentence, speak_with_phones

LATE = {"S": 0.02, "M": -0.015}  # how long after the start of these phones it puts their boundary


def by_convention(speech):
    """Its words and phones."""
    moves = {start: LATE.get(label, 0) for label, start, _ in speech.phones}
    return {
        tier: [Interval(label, start + moves[start], end + moves.get(end, 0)) for label, start, end in segments]
        for tier, segments in (("words", speech.words), ("phones", speech.phones))
    }


def spoken(random, pitch, length=8):
    speech = speak_with_phones(sentence(random, length), random, pitch)
    return speech, " ".join(word for word, _, _ in speech.words)


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    """A corpus of three speakers, and the tiers of each utterance."""
    folder = tmp_path_factory.mktemp("labelled")
    random = np.random.default_rng(1)
    tiers = {}
    for speaker, pitch in (("ann", 0.96), ("bob", 1.0), ("cy", 1.04)):
        (folder / speaker).mkdir()
        for name in (f"{speaker}/{number}" for number in range(8)):
            speech, text = spoken(random, pitch)
            soundfile.write(folder / f"{name}.wav", speech.samples, RATE)
            (folder / f"{name}.lab").write_text(text)
            tiers[name] = by_convention(speech)
    return folder, tiers


@pytest.fixture
def ctm(labelled, write):
    def ctm(tier="phones", change=lambda item: item, prefix=""):
        rows = (
            (name, change(item)) for name, own in labelled[1].items() if name.startswith(prefix) for item in own[tier]
        )
        lines = (f"{name} 1 {item.start:.4f} {item.end - item.start:.4f} {item.label}\n" for name, item in rows)
        return write("labels.ctm", "".join(lines))

    return ctm


@pytest.fixture
def calibrate(labelled, toy_run, gmmhmm_cli, tmp_path):
    def calibrate(labels, *more, model=toy_run, out=tmp_path / "calibrated"):
        gmmhmm_cli("calibrate", f"model={model}", f"data={labelled[0]}", f"labels={labels}", f"out={out}", *more)
        return out

    return calibrate


def new_speaker_error_ms(run, tier="phones"):
    speech, text = spoken(np.random.default_rng(2), 1.02, length=30)
    found = getattr(gmmhmm.Aligner(gmmhmm.load(run)).align(speech.samples, text), tier)
    pairs = zip(found, by_convention(speech)[tier], strict=True)
    return 1000 * np.mean([(abs(ours.start - theirs.start), abs(ours.end - theirs.end)) for ours, theirs in pairs])


def test_a_new_speaker_gets_the_conventions_and_the_report_foretells_the_error(calibrate, ctm, toy_run, capsys):
    run = calibrate(ctm())
    before, after = new_speaker_error_ms(toy_run), new_speaker_error_ms(run)
    assert after < 2 and before > 5
    test = report(run)
    assert (test["level"], test["left_out_in_turn"], test["folds"]) == ("phones", "speakers", 3)
    assert (test["error_before_ms"], test["error_after_ms"]) == pytest.approx((before, after), abs=1)
    assert f"{test['error_before_ms']:.1f} ms before, {test['error_after_ms']:.1f} ms after" in capsys.readouterr().out


def test_textgrids_may_have_stress_digits_another_case_and_other_pronunciations(calibrate, labelled, write, tmp_path):
    spellings = {"A": "a1", "I": "i0", "U": "o", "K": "k"}
    for name, tiers in labelled[1].items():
        phones = [Interval(spellings.get(item.label, item.label), item.start, item.end) for item in tiers["phones"]]
        del phones[2]
        write(f"corrected/{name}.TextGrid", textgrid_text(tiers | {"phones": phones}, tiers["words"][-1].end + 0.1))
    assert new_speaker_error_ms(calibrate(tmp_path / "corrected")) < 2.5


def test_corrected_words_move_only_the_edges_of_words(calibrate, ctm, toy_run):
    run = calibrate(ctm("words"))
    assert report(run)["level"] == "words"
    assert new_speaker_error_ms(run, "words") < new_speaker_error_ms(toy_run, "words") / 2
    speech = speak_with_phones(["us", "asa", "kami"], np.random.default_rng(0))
    old, new = (gmmhmm.Aligner(gmmhmm.load(own)).align(speech.samples, "us asa kami") for own in (toy_run, run))
    inner = [1, 3, 4, 6, 7, 8]
    assert [new.phones[place].start for place in inner] == [old.phones[place].start for place in inner]


def test_one_speaker_is_tested_in_parts(calibrate, ctm):
    run = calibrate(ctm(prefix="ann"))
    assert (report(run)["left_out_in_turn"], report(run)["counts"]["utterances"]) == ("parts", 8)
    assert new_speaker_error_ms(run) < 3


def test_labels_that_teach_nothing_leave_the_model_as_it_was(calibrate, labelled, toy_run, gmmhmm_cli, write, tmp_path):
    gmmhmm_cli("align", f"model={toy_run}", f"data={labelled[0]}", f"out={tmp_path / 'aligned'}")
    random = np.random.default_rng(0)
    rows = [line.split() for line in (tmp_path / "aligned/phones.ctm").read_text().splitlines()]
    shaken = [
        f"{name} 1 {float(start) + random.normal(0, 0.01):.3f} {length} {label}\n"
        for name, _, start, length, label, _ in rows
    ]
    run = calibrate(write("shaken.ctm", "".join(shaken)))
    assert not report(run)["is_calibrated"]
    assert report(run)["error_after_ms"] == report(run)["error_before_ms"]
    assert gmmhmm.load(run).calibration is None


def test_calibrating_again_adds_no_second_move(calibrate, ctm, tmp_path):
    again = calibrate(ctm(), model=calibrate(ctm()), out=tmp_path / "again")
    assert report(again)["error_before_ms"] < 2
    assert new_speaker_error_ms(again) < 2


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"prefix": "ann/0"}, "only .* boundaries that match"),
        (
            {"change": lambda item: Interval("x", item.start, item.end)},
            "neither the transcripts' words nor the model's",
        ),
        ({"change": lambda item: Interval(item.label, item.start + 5, item.end + 5)}, "over 0.3 s from the model's"),
    ],
)
def test_labels_that_cannot_be_used_are_refused_with_the_cause(calibrate, ctm, tmp_path, labels, message):
    with pytest.raises(UserError, match=message):
        calibrate(ctm(**labels))
    assert not (tmp_path / "calibrated/model").exists()
    assert report(calibrate(ctm()))["is_calibrated"]  # the mended labels may use the same folder


def test_labels_of_other_utterances_are_refused_or_reported(calibrate, ctm, write):
    stray = "dan/1 1 0.2 0.1 M\n"
    with pytest.raises(UserError, match="has IDs such as dan/1, and the corpus ann/0"):
        calibrate(write("stray.ctm", stray))
    run = calibrate(write("both.ctm", ctm().read_text() + stray))
    assert any("dan/1" in warning for warning in report(run)["warnings"])

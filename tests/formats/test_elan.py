import pympi
import pytest

from gmmhmm.errors import UserError
from gmmhmm.formats.elan import read_elan
from gmmhmm.formats.elan_writing import elan_text
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.tiers import Tier
from tests.formats.elan_sample import ELAN

WORDS = Tier("words", (Interval('<"ma"> &\x0b', 0.2475, 0.5), Interval("ski", 0.5, 0.9)))


@pytest.mark.parametrize(
    "data", [ELAN.encode(), ELAN.encode("utf-16"), ELAN.replace("UTF-8", "ISO-8859-1").encode("latin-1")]
)
def test_each_kind_of_annotation_has_its_times_on_the_recordings_clock(write, data):
    tiers = read_elan(write("a.eaf", data), audio_name="a.wav").tiers
    assert {tier.name: tier.labelled() for tier in tiers} == {
        "English": [Interval("mum & café", 0.1, 0.9)],
        "A": [Interval("story.001", 0.1, 0.9)],
        "said": [Interval("ma ski", 0.1, 0.9)],
        "parts": [Interval("ma", 0.1, 0.5), Interval("ski", 0.5, 0.9)],
        "beats": [Interval("weak", 0.1, 0.5), Interval("strong", 0.5, 0.9)],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ELAN[:-30], "line"),
        ("<html/>", "no ANNOTATION_DOCUMENT"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "entities"),
        (ELAN.replace(' TIME_VALUE="800"', ""), "a3 of the tier English has no times"),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(UserError, match=message):
        read_elan(write("a.eaf", text))


def test_another_program_reads_a_new_file(write, tmp_path):
    bell = Tier("bell", (Interval("ding", 0.5, 0.5),), has_points=True, speaker="Zoë")
    document = pympi.Eaf(write("out/a.eaf", elan_text([bell, WORDS], tmp_path / "a b.wav", tmp_path / "out")))
    assert document.get_annotation_data_for_tier("words") == [(247, 500, '<"ma"> &'), (500, 900, "ski")]
    assert document.get_annotation_data_for_tier("bell") == [(500, 501, "ding")]
    assert document.get_parameters_for_tier("bell")["PARTICIPANT"] == "Zoë"
    assert [media["RELATIVE_MEDIA_URL"] for media in document.media_descriptors] == ["../a b.wav"]


def test_tiers_are_added_to_a_document_that_keeps_its_own(write, tmp_path):
    before = pympi.Eaf(write("a.eaf", ELAN))
    text = elan_text([WORDS], tmp_path / "a.wav", tmp_path / "out", source=read_elan(tmp_path / "a.eaf"))
    after = pympi.Eaf(write("out/a.eaf", text))
    assert [media["RELATIVE_MEDIA_URL"] for media in after.media_descriptors] == ["../a.mp4", "../a.wav"]
    assert list(after.tiers) == [*before.tiers, "words"]
    assert all(after.tiers[name] == tier for name, tier in before.tiers.items())
    assert after.timeslots.items() >= before.timeslots.items()
    assert after.linguistic_types.items() >= before.linguistic_types.items()
    assert len(after.annotations) == len(before.annotations) + 2
    assert [times for *times, _ in after.get_annotation_data_for_tier("words")] == [[147, 400], [400, 800]]

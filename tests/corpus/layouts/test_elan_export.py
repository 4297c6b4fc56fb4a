import pytest

from gmmhmm.corpus.reader import read_corpus
from tests.corpus.samples import put

MEDIA = (
    '"#file:///C:/My%20talks/the%20talk.wav -- offset: 0, duration: 00:00:01.000 / 1.0 / 1000, ms per sample: 40"\n\n'
)
HEADER = "Begin Time - hh:mm:ss.ms,Begin Time - msec,End Time - hh:mm:ss.ms,End Time - msec,Duration - msec"
ANN = "00:00:00.250,250,00:00:00.500,500,250"
BOB = "00:00:00.400,400,00:00:00.900,900,500"
EAF = "the talk.eaf,C:\\My talks\\the talk.eaf"

FORMS = {
    "the talk.txt": f"Ann,,{ANN},hello\nBob,,{BOB},yes\nnotes,,{BOB},a cough\n",
    "media.txt": f"Ann,{ANN},hello\nBob,{BOB},yes\n",
    "files.txt": f"A,Ann,{ANN},hello,{EAF}\nB,Bob,{BOB},yes,{EAF}\n",
    "the talk.tsv": f"{HEADER},Ann,Bob,translation\n{ANN},hello,,hallo\n{BOB},,yes\n",
    "files.csv": f"My export\n{HEADER},Ann,Bob,File,File Path\n{ANN},hello,,{EAF}\n{BOB},,yes,{EAF}\n",
    "media.tsv": f"Tier,Participant,{HEADER},Annotation\nA,Ann,{ANN},hello\nB,Bob,{BOB},yes\n",
    "the talk.csv": "speaker,start,end,text,age\nAnn,0.25,0.5,hello,9\nBob,0.4,0.9,yes,8\n",
    "audio.csv": f"File,Participant,{HEADER},Annotation\nthe talk.wav,Ann,{ANN},hello\nthe talk.wav,Bob,{BOB},yes\n",
}


def write(folder, name, text):
    put(folder / "the talk.wav")
    table = text if name.endswith(".csv") else text.replace(",", "\t")
    return put(folder / name, MEDIA * name.startswith("media") + table)


@pytest.mark.parametrize("name", FORMS)
def test_forms_read_alike(tmp_path, name):
    corpus = read_corpus(write(tmp_path, name, FORMS[name]))
    found = [(item.audio.name, item.speaker, item.start, item.end, item.text) for item in corpus.utterances]
    assert found == [("the talk.wav", "Ann", 0.25, 0.5, "hello"), ("the talk.wav", "Bob", 0.4, 0.9, "yes")]
    assert corpus.skipped == ()


def test_tiers_can_be_chosen(tmp_path):
    corpus = read_corpus(write(tmp_path, "the talk.tsv", FORMS["the talk.tsv"]), tiers=["translation"])
    assert [utterance.text for utterance in corpus.utterances] == ["hallo"]


def test_a_faulty_row_and_a_missing_recording_are_reported(tmp_path):
    text = FORMS["files.csv"] + f"soon,,,,,hello,,{EAF}\n{ANN},hello,,gone.eaf,gone.eaf\n"
    corpus = read_corpus(write(tmp_path, "files.csv", text))
    assert len(corpus.utterances) == 2
    bad_row, missing = corpus.skipped
    assert "line 5: 'soon' is not a time" in bad_row.reason
    assert "gone.wav is not beside it" in missing.reason

import pytest

from gmmhmm.audio.reading import read_audio
from gmmhmm.corpus.reader import read_corpus
from gmmhmm.corpus.records import Utterance
from gmmhmm.corpus.references import read_transcripts
from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.labels import read_labels
from gmmhmm.formats.textgrid import textgrid_text
from gmmhmm.lexicon.lexicon import read_lexicon
from tests.corpus.samples import put


def rows(corpus):
    return [(utterance.id, utterance.text, utterance.speaker) for utterance in corpus.utterances]


def skipped(corpus):
    return [item.id for item in corpus.skipped]


def test_sphinx(tmp_path):
    put(tmp_path / "wav/ann/a.1.sph")
    put(tmp_path / "wav/bo/b.WAV")
    put(tmp_path / "etc/x.transcription", "TWO (b)\n<s> ONE </s> (a.1)\nTHREE (c)\nFOUR (d)")
    corpus = read_corpus(put(tmp_path / "etc/x.fileids", "ann/a.1\nbo/b\nbo/c\n"))
    assert rows(corpus) == [("a.1", "ONE", "ann"), ("b", "TWO", "bo")]
    assert skipped(corpus) == ["c", "d"]


def test_sphinx_with_one_stem_in_two_folders(tmp_path):
    put(tmp_path / "wav/ann/a.wav")
    put(tmp_path / "wav/bo/a.wav")
    put(tmp_path / "etc/x.transcription", "ONE (a)\nTWO (a)")
    corpus = read_corpus(put(tmp_path / "etc/x.fileids", "ann/a\nbo/a\n"))
    assert rows(corpus) == [("ann/a", "ONE", "ann"), ("bo/a", "TWO", "bo")]


def test_librispeech(tmp_path):
    put(tmp_path / "7/1/7-1-0.flac")
    put(tmp_path / "7/1/7-1-2.flac")
    put(tmp_path / "7/1/7-1.trans.txt", "7-1-0 ONE\n7-1-1 TWO\n")
    corpus = read_corpus(tmp_path)
    assert rows(corpus) == [("7-1-0", "ONE", "7"), ("7-1-2", None, "7")]
    assert skipped(corpus) == ["7-1-1"]


def test_kaldi_unsorted_and_relative(tmp_path):
    put(tmp_path / "data/a a.wav")
    put(tmp_path / "audio/b.wav")
    put(tmp_path / "data/wav.scp", "b\taudio/b.wav\na a a.wav\nc gone.wav")
    put(tmp_path / "data/text", "b two\nd four\na  one")
    corpus = read_corpus(tmp_path / "data")
    assert rows(corpus) == [("a", "one", "a"), ("b", "two", "b")]
    assert skipped(corpus) == ["c", "d"]
    put(tmp_path / "data/utt2spk", "a ann\nb bo")
    assert [utterance.speaker for utterance in read_corpus(tmp_path / "data").utterances] == ["ann", "bo"]


def test_kaldi_segments(tmp_path):
    audio = put(tmp_path / "r.wav")
    put(tmp_path / "wav.scp", "r r.wav\nunused r.wav")
    put(tmp_path / "segments", "b r 0.5 -1 0\na r 0 0.5\nc other 0 1\nd r 1 0\ne r")
    corpus = read_corpus(tmp_path)
    assert corpus.utterances == (
        Utterance("a", audio, text=None, speaker="r", start=0, end=0.5),
        Utterance("b", audio, text=None, speaker="r", start=0.5, channel=0),
    )
    assert skipped(corpus) == ["c", "d", "e", "unused"]
    put(tmp_path / "segments", "")
    with pytest.raises(UserError, match="no line in"):
        read_corpus(tmp_path)


def test_kaldi_commands_run_only_on_request(tmp_path):
    audio = put(tmp_path / "a.wav")
    witness = tmp_path / "ran"
    put(tmp_path / "wav.scp", f"a touch '{witness}' && cat '{audio}' |\nb false |")
    put(tmp_path / "text", "a one")
    with pytest.raises(UserError, match="allow_commands=true"):
        read_corpus(tmp_path)
    assert read_transcripts(tmp_path) == {"a": "one"}
    assert not witness.exists()
    good, bad = read_corpus(tmp_path, allow_commands=True).utterances
    assert read_audio(good, 16000).duration == 1
    with pytest.raises(UserError, match="status 1"):
        read_audio(bad, 16000)


def test_folder_pairs_files_and_accounts_for_the_rest(tmp_path):
    for name in ("s/café.WAV", "s/._café.wav", "s/mute.wav", "s/bare.wav", "s/bare.flac", "t/SA1.WAV"):
        put(tmp_path / name)
    put(tmp_path / "s/cafe\u0301.lab", "one\n\ntwo")
    put(tmp_path / "s/mute.txt", "<s> ... </s>")
    put(tmp_path / "s/lost.lab", "three")
    put(tmp_path / "t/sa1.txt", "0 16000 She had")
    (tmp_path / "s/loop").symlink_to(tmp_path)
    corpus = read_corpus(tmp_path)
    assert len(corpus.utterances) == 4
    assert skipped(corpus) == ["s/bare", "s/lost"]
    assert rows(corpus.transcribed()) == [("s/café", "one two", "s"), ("t/SA1", "She had", "t")]
    assert skipped(corpus.transcribed()) == ["s/bare", "s/bare", "s/lost", "s/mute"]
    assert rows(read_corpus(tmp_path / "s/café.WAV")) == [("café", "one two", "s")]


def test_a_transcript_in_a_code_page_costs_only_its_utterance(tmp_path):
    put(tmp_path / "a.wav")
    put(tmp_path / "a.lab", "café".encode("cp1252"))
    assert "encoding=" in read_corpus(tmp_path).transcribed().skipped[0].reason
    assert read_corpus(tmp_path, encoding="cp1252").utterances[0].text == "café"


def test_a_tier_per_speaker(tmp_path):
    audio = put(tmp_path / "a.wav")
    tiers = {"Ann": [Interval("one", 0, 0.5)], "B/o": [Interval("two", 0.25, 1)], "idle": []}
    put(tmp_path / "a.TextGrid", textgrid_text(tiers, duration=1))
    assert read_corpus(tmp_path).utterances == (
        Utterance("a_Ann_0001", audio, text="one", speaker="Ann", start=0, end=0.5, recording="a", tier="Ann"),
        Utterance("a_B_o_0001", audio, text="two", speaker="B/o", start=0.25, end=1, recording="a", tier="B/o"),
    )


def test_an_alignment_reads_as_its_words(tmp_path):
    audio = put(tmp_path / "a.wav")
    words = [Interval("one", 0, 0.25), Interval("sil", 0.25, 0.5), Interval("two", 0.5, 1)]
    put(tmp_path / "a.TextGrid", textgrid_text({"words": words, "phones": words}, duration=1))
    assert read_corpus(tmp_path).utterances == (Utterance("a", audio, text="one two", speaker=tmp_path.name),)
    put(tmp_path / "a.TextGrid", textgrid_text({"Ann - words": words, "Ann - phones": words}, duration=1))
    assert rows(read_corpus(tmp_path)) == [("a_Ann_0001", "one two", "Ann")]


def test_tiers_left_for_an_alignment_do_not_hide_the_transcript(tmp_path):
    put(tmp_path / "a.wav")
    tiers = {"words": [], "phones": [Interval("w", 0, 1)], "sentence": [Interval("one two", 0, 1)]}
    put(tmp_path / "a.TextGrid", textgrid_text(tiers, duration=1))
    assert rows(read_corpus(tmp_path)) == [("a_sentence_0001", "one two", tmp_path.name)]


def test_paths_that_are_no_corpus(tmp_path):
    with pytest.raises(UserError, match="holds no utterances"):
        read_corpus(tmp_path)
    with pytest.raises(UserError, match="does not exist"):
        read_corpus(tmp_path / "gone")
    with pytest.raises(UserError, match="not a known kind"):
        read_corpus(put(tmp_path / "a.pdf"))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("hyp.txt", "a_1\tone  two\nb\n"),
        ("x.transcription", "<s> one two </s> (a_1)\n(b)"),
        ("x.match", "one two (a_1 -5012)\n (b -3)"),
        ("m.csv", "id,audio,text\na 1,gone.wav,one two\nb,gone.wav,"),
    ],
)
def test_transcripts_read_alike(tmp_path, name, text):
    assert read_transcripts(put(tmp_path / name, text)) == {"a_1": "one two", "b": ""}


def test_transcripts_that_disagree_are_refused(tmp_path):
    with pytest.raises(UserError, match="line 2: a is listed again"):
        read_transcripts(put(tmp_path / "hyp.txt", "a one\na two"))


@pytest.mark.corpora
@pytest.mark.parametrize(
    ("name", "utterances", "speakers"),
    [("an4/etc/an4_train.fileids", 948, 74), ("librispeech/train", 1519, 28), ("digits/test.csv", 300, 6)],
)
def test_real_corpora(corpora, name, utterances, speakers):
    corpus = read_corpus(corpora / name).transcribed()
    assert len(corpus.utterances) == utterances
    assert corpus.skipped == ()
    assert len({utterance.speaker for utterance in corpus.utterances}) == speakers
    assert read_audio(corpus.utterances[0], 16000).samples.any()


@pytest.mark.corpora
def test_real_lexicon_and_labels(corpora):
    assert len(read_lexicon(corpora / "librispeech/lexicon.txt").entries) == 20085
    labels = read_labels(corpora / "librispeech/dev.kaldi.ctm")
    assert labels.keys() == read_transcripts(corpora / "librispeech/dev").keys()

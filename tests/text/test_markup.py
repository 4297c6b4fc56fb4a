from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.corpus.reader import read_corpus
from gmmhmm.text.bare_words import normalise_words
from gmmhmm.text.tokeniser import parse


def parsed(text, entries=(), language="en"):
    return parse(text, {entry: entry for entry in entries}.get, language=language)


def outline(text, entries=()):
    """`?` opens an optional run, `~` continues it, `!` marks noise, and `@` gives a new speaker."""
    parts = []
    speaker = None
    for token in parsed(text, entries).tokens:
        if token.speaker != speaker:
            speaker = token.speaker
            parts.append(f"@{speaker}")
        parts.append(("~" if token.tied else "?" * token.optional) + token.written + "!" * token.is_noise)
    return " ".join(parts)


DIALOGUES = [
    "Ann Lee: one\nBob: two\nAnn Lee: three\nBob: four",
    "[Ann Lee]: one\n[Bob]: two\n(Ann Lee): three\n<Bob>: four",
    "**Ann Lee:** one\n**Bob**: two\n**Ann Lee:** three\n**Bob:** four",
    "Ann Lee  0:00\none\n\nBob  0:05\ntwo\n\nAnn Lee  12:10\nthree\n\nBob\t1:02:10\nfour",
    "Ann Lee 10:05\none\nBob 10:09\ntwo\nAnn Lee 10:15\nthree\nBob 10:30\nfour",
    "Ann Lee (00:01): one\nBob (Guest) [12:05]: two\n[12:09] Ann Lee: three\n00:12:30 - Bob: four",
    "[Ann Lee] 14:03:22\none\n[Bob] 14:03:25\ntwo\n[Ann Lee] 14:03:30\nthree\n[Bob] 14:03:35\nfour",
    "00:00:01 Ann Lee\none\n00:00:02 Bob\ntwo\n00:00:03 Ann Lee\nthree\n00:00:04 Bob\nfour",
    ">> Ann Lee: one\n>> Bob: two\n>> Ann Lee: three\n>> Bob: four",
    "<v Ann Lee>one</v> <v.loud Bob><i>two</i></v>\n<v Ann Lee>three\n<v Bob>four",
    "01 Ann Lee: one\n02 Bob: two\n03 Ann Lee: three\n04 Bob: four",
    "WEBVTT\n\nNOTE made\nby hand\n\n1\n00:01.000 --> 00:02.000 align:start\nAnn Lee: one\n\n"
    "2\n00:00:03,000 --> 00:00:04,000\nBob: two\nAnn Lee: three\nBob: four",
    "0:0:0.0 --> 0:0:5.32\nAnn Lee\none\n0:0:6.0 --> 0:0:7.3\nBob\ntwo\n"
    "0:0:8.0 --> 0:0:9.3\nAnn Lee\nthree\n0:0:10.0 --> 0:0:11.3\nBob\nfour",
]


@pytest.mark.parametrize("text", DIALOGUES)
def test_labels_name_the_turns_and_are_not_speech(text):
    assert outline(text) == "@Ann Lee one @Bob two @Ann Lee three @Bob four"
    assert sum(item.kind == "label" for item in parsed(text).left_out) == 4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("INTERVIEWER: one PARTICIPANT: two", "@INTERVIEWER one @PARTICIPANT two"),
        ("Q: one\nA: two", "@Q one @A two"),
        ("Speaker 1\none\n[SPEAKER_02] two", "@Speaker 1 one @SPEAKER_02 two"),
        ("P1: one\ntwo >> three", "@P1 one two @None three"),
        ("李：好\n王：是\n李：对\n王：不", "@李 好 @王 是 @李 对 @王 不"),
        # The audio is to decide these.
        ("Note: one", "@Note ?Note one"),
        ("Step 1: one\nStep 2: two", "@Step 1 ?Step ~1 one @Step 2 ?Step ~2 two"),
        ("John 3:16\none", "@John ?John ?3:16 one"),
        ("at 10:30 or (11:30)", "at ?10:30 or ?11:30"),
        ("Our Meeting\nDate: today\nP1: one\nP2: two", "?Our ~Meeting ?Date ~today @P1 one @P2 two"),
        ("one (as it [coughs] were) two", "one ?as ~it ~were ?(as it [coughs] were)! two"),
        ("one (two (three)\nfour)", "one ?two ~three ~four ?(two (three) four)!"),
        # These are plain speech.
        ("he said as follows: one", "he said as follows one"),
        ("one < two and three > four (.)", "one two and three four"),
        ("friend(s) read(2)", "friend(s) read"),
        # Time stamps.
        ("[00:01:23] one 0:05 two #00:01:23-4# [1:10 - 1:15] (00:07) three", "one two three"),
        ("0:59 one\n1:04 Thank You\n10:30 two", "one Thank You two"),
        ("10:01\none\n10:05\ntwo", "one two"),
        # Comments, and brackets that have lost their partners.
        ("one (coughs) {door} *sighs* ((long pause))", "one ?(coughs)! ?{door}! ?*sighs*! ?((long pause))!"),
        ("[unaccountably protracted, indescribably disagreeable] one", None),
        ("one [two three [noise] four", "one two three ?[noise]! four"),
        ("one (two\n\nthree) four", "one two three four"),
        ("one [laughs two (coughs] three", "one ?[laughs! two ?(coughs]! three"),
        ("one [a b c d e f g h]", "one ?a ~b ~c ~d ~e ~f ~g ~h ?[a b c d e f g h]!"),
        ("<unk> xxx one", "<unk>! xxx! one"),
        (
            "@Begin\n@ID:\tx\n\ty\n*CHI:\t<I go> [/] &-uh b@l &=laughs +... \x151_20\x15\n%mor:\tv|go\n*MOT:\t0is no .",
            "@CHI I go uh b ?&=laughs! @MOT no",
        ),
    ],
)
def test_markup(text, expected):
    assert outline(text) == (expected or f"?{text.removesuffix(' one')}! one")


def test_what_the_lexicon_lists_is_no_markup():
    entries = ["[noise]", "ka:", "10:30", "a[1]"]
    tokens, left_out = parsed("ka: [noise], 10:30 a[1]", entries)
    assert [token.word for token in tokens] == ["ka:", "[noise]", "10:30", "a[1]"]
    assert not left_out and not any(token.optional or token.speaker for token in tokens)


def test_phones_are_given_in_place():
    tokens, _ = parsed("“tomato{/T AH0 M/},” $5{/f {: v/} {/AH/} and/or")
    assert [(token.written, " ".join(token.phones)) for token in tokens] == [
        ("tomato", "T AH0 M"),
        ("$5", "f {: v"),
        ("{/AH/}", "AH"),
        ("and", ""),
        ("or", ""),
    ]


def test_all_that_is_left_out_is_listed_by_kind():
    _, left_out = parsed("Speaker 1  0:00\n<s> one ♪ (coughs) </s>")
    assert [(item.kind, item.text) for item in left_out] == [
        ("label", "Speaker 1"),
        ("time", "0:00"),
        ("markup", "<s>"),
        ("symbol", "♪"),
        ("comment", "(coughs)"),
        ("markup", "</s>"),
    ]


PIECES = [
    *"()[]{}<>:.,-*&%+=$@#♪\n\n  ",
    *["Ann", "BOB: ", "one", "é", "語", "laughs", "12", "0:05", "10:30", "-->", ">> ", "<v Ann>", "<s>", "(2)"],
    *["\n*CHI: ", "\n%mor: ", "\nSpeaker 1  0:00\n", "[00:01]", "WEBVTT\n", "\nP1: ", "&=", "x"],
]


@pytest.mark.parametrize("language", ["en", "de", None])
@given(text=st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_no_token_vanishes_unlisted(language, text):
    tokens, left_out = parsed(text, ["one", "12"], language)
    written = [token.written for token in tokens if not token.is_comment or token.otherwise or token.tied]
    kept = "".join([*written, *(item.text for item in left_out)])

    def counted(text):
        return Counter(mark for mark in text if mark.isalnum() or mark in "&%+=$@#♪")

    assert counted(kept) == counted(text)
    assert all(before.optional for before, token in pairwise(tokens) if token.tied)


def test_thousands_of_nested_brackets_are_no_burden():
    tokens, _ = parsed("(" * 3000 + "one two" + ")" * 3000)
    assert [token.written for token in tokens[:2]] == ["one", "two"]


def test_readers_keep_the_lines_that_markup_needs_and_no_others(tmp_path):
    texts = {"a": "Ann  0:00\r\none\r\n\r\nBob  0:05\r\ntwo\r\n", "b": "one  (two)\nthree\n"}
    for name, text in texts.items():
        (tmp_path / f"{name}.wav").touch()
        (tmp_path / f"{name}.txt").write_bytes(text.encode())
    table = "audio,text\n" + "".join(f'{name}.wav,"{text}"\n' for name, text in texts.items())
    (tmp_path / "list.csv").write_bytes(table.encode())
    for source in (tmp_path, tmp_path / "list.csv"):
        marked, plain = read_corpus(source).utterances
        assert outline(marked.text) == "@Ann one @Bob two"
        assert plain.text == "one (two) three"


def test_scoring_leaves_out_a_comment_of_any_length():
    assert normalise_words(f"one [{'very ' * 20}long] (two)") == ["one", "two"]

import pytest

from gmmhmm.text.punctuated import punctuated
from gmmhmm.text.tokens import LeftOut


@pytest.mark.parametrize(
    ("transcript", "words", "shown"),
    [
        ('"Well, so-so," I said.', "Well so so I said", '"Well, |so-|so," |I |said. '),
        ("¿Qué? « Oui ! » (or so)", "Qué Oui or so", "¿Qué? |« Oui ! » |(or |so) "),
        ("SPEAKER 1: 1 [door slams] door (sighs).", "1 door", "1 |door. "),
        ("a (laughs) b", "a (laughs) b", "a |(laughs) |b "),
        ("Go, that was lost! At a, loss.", "Go a loss", "Go, |a, |loss. "),
        ("- One\n\n- Two\n- Three", "One Two Three", "One\n|Two |Three "),
        ("你好，「世界」。", "你 好 世界", "你|好，|「世界」。 "),
        ("a tomato{/T AH/}, $5!", "a tomato $5", "a |tomato, |$5! "),
    ],
)
def test_words_get_the_marks_around_them(transcript, words, shown):
    assert "|".join(punctuated(words.split(), transcript, (), lambda _: None)) == shown


def test_what_the_audio_showed_to_be_a_label_is_not_shown():
    left_out = [LeftOut("label", "Note:")]
    assert punctuated(["Note", "this"], "Note: Note this.", left_out, lambda _: None) == ["Note ", "this. "]

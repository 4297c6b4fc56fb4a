"""The words of a text as they are counted and compared, with no lexicon and no rules for reading them."""

import re
import unicodedata

from gmmhmm.text.folding import APOSTROPHES, lower
from gmmhmm.text.punctuation import split_at_punctuation, trim
from gmmhmm.text.writing_systems import SYLLABIC

SENTENCE_MARKERS = frozenset({"<s>", "</s>"})
PAUSE_MARKERS = frozenset({"<sil>", "<eps>"})  # unless the lexicon makes words of them
VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")  # the (2) of `read(2)`

_ANNOTATION = "|".join(
    [
        r"\[[^\[\]\n]+\]",  # [laughter]
        r"<[^<>\s][^<>\n]{0,40}>",  # <unk>
        r"\{[^{}\n]+\}",  # {breath}
        r"\+\+\w{1,40}\+\+",  # ++UM++
    ]
)
_ANNOTATIONS = re.compile(_ANNOTATION)
# One group, so that `split` gives the matches too.
_SYLLABLES = re.compile(f"([{SYLLABIC}][\u3099\u309a\uff9e\uff9fゃゅょャュョー]*)")


def written_words(text: str) -> list[str]:
    """Words without punctuation or annotations such as `[laughter]`. Han and kana count one by one."""
    words = []
    for chunk in _ANNOTATIONS.sub(" ", text).split():
        if chunk.isascii() and chunk.isalnum():
            words.append(chunk)
            continue
        for piece in split_at_punctuation(VARIANT_NUMBER.sub("", chunk), joiners=APOSTROPHES):
            trimmed = [trim(part).word for part in _SYLLABLES.split(piece) if part]
            words += [word for word in trimmed if word]
    return words


def normalise_words(text: str) -> list[str]:
    """The words that error rates compare: in lower case, without punctuation or annotations."""
    return [lower(word).replace("ß", "ss") for word in written_words(text)]


def has_words(text: str) -> bool:
    """Whether anything is spoken in `text`. `[laughter]` counts, but punctuation and markers such as `<s>` do not."""
    spoken = _ANNOTATIONS.sub(lambda match: "" if is_marker(match[0]) else match[0], text)
    return any(map(str.isalnum, spoken))


def spell(word: str) -> tuple[str, ...]:
    """The letters of a word, or none if it holds digits, whose reading its spelling does not give."""
    if any(character.isnumeric() and not character.isalpha() for character in word):
        return ()
    letters = ""
    for character in lower(word).replace("ς", "σ"):
        if "가" <= character <= "힣":  # a Hangul block is two or three letters
            letters += unicodedata.normalize("NFD", character)
        elif unicodedata.category(character)[0] in "LM":  # a letter or a combining mark
            letters += character
    return tuple(letters)


def is_marker(text: str) -> bool:
    """Whether `text` is what toolkits write for a pause, or for the start or end of a sentence."""
    return text.lower() in SENTENCE_MARKERS or text.lower() in PAUSE_MARKERS

"""What the names of phones tell: which are the same phone, and the manner of each in ARPAbet or the IPA.

The functions take a whole set of labels, since one alone may not show its alphabet: `y` is an approximant in ARPAbet
and a vowel in the IPA, and `T` is a stop in ARPAbet but not in X-SAMPA.
"""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

from gmmhmm.lexicon.pronunciations import SILENCE, SPOKEN_NOISE, without_stress
from gmmhmm.text.bare_words import is_marker

PAUSE = "pause"

_PAUSES = frozenset({"", SILENCE, "sp", "!sil", "h#", "<p:>"})
_ARPABET_PAUSES = frozenset({"pau", "epi"})  # which elsewhere may be words

_ARPABET_BY_MANNER = {
    "vowel": "aa ae ah ao aw ay eh er ey ih iy ow oy uh uw",
    "stop": "b d g k p t q",
    "affricate": "ch jh",
    "fricative": "dh f hh s sh th v z zh",
    "nasal": "m n ng",
    "approximant": "l r w y",
}
_ARPABET = {phone: manner for manner, phones in _ARPABET_BY_MANNER.items() for phone in phones.split()}
# TIMIT's finer labels, by the phone that a dictionary has for them.
_VARIANTS_BY_PHONE = {
    "ah": "ax ax-h",
    "er": "axr",
    "ih": "ix",
    "uw": "ux",
    "hh": "hv",
    "l": "el",
    "m": "em",
    "n": "en nx",
    "ng": "eng",
    "b": "bcl",
    "d": "dcl dx",
    "g": "gcl",
    "k": "kcl",
    "p": "pcl",
    "t": "tcl",
}
_VARIANTS = {variant: phone for phone, variants in _VARIANTS_BY_PHONE.items() for variant in variants.split()}
_ARPABET_SHARE = 0.75  # of a set's labels; the rest may be noises and a laboratory's own marks

_IPA_BY_MANNER = {
    "vowel": "iyɨʉɯuɪʏʊeøɘɵɤoəɛœɜɞʌɔæɐaɶɑɒɚɝᵻᵿ",
    "stop": "pbtdʈɖcɟkgɡqɢʔʡɓɗʄɠʛʘǀǃǂǁɾɽⱱ",  # with clicks and taps, which are closures too
    "affricate": "ʦʣʧʤʨʥ",
    "fricative": "ɸβfvθðszʃʒʂʐɕʑçʝxɣχʁħʕhɦɬɮɧʜʢʍ",
    "nasal": "mɱnɳɲŋɴ",
    "approximant": "ʋɹɻjɰlɫɭʎʟwɥɺ",
    "trill": "rʀʙ",
}
_IPA = {letter: manner for manner, letters in _IPA_BY_MANNER.items() for letter in letters}
_MOST_IPA_LETTERS = 2  # in one phone, such as a diphthong or an affricate
_DIACRITIC_CATEGORIES = ("Mn", "Lm", "Sk", "Nd")  # with length marks, and tones as letters or digits

_WORD_POSITION = re.compile(r"(?<=.)_[BEIS]$")  # Kaldi's
_IPA_SPELLINGS = str.maketrans({"ɡ": "g", ":": "ː"} | dict.fromkeys("ˈˌ\u0361\u035c"))  # stress marks and ties go


def plain_phones(labels: Collection[str]) -> dict[str, str]:
    """Each label in the form in which phones are compared: `AH0`, `ah_B` and TIMIT's `ax` all give `ah`.

    A label that stands for a pause gives "".
    """
    if _is_arpabet(labels):
        return {label: _plain_arpabet(label) for label in labels}
    return {label: "" if is_pause(label) else _plain_ipa(label).lower() for label in labels}


def phone_classes(labels: Collection[str]) -> dict[str, str]:
    """The class of each label that has a known one.

    It is `PAUSE`, noise, vowel, stop, affricate, fricative, nasal, approximant or trill.
    """
    if _is_arpabet(labels):
        classes = {label: _ARPABET.get(plain) if (plain := _plain_arpabet(label)) else PAUSE for label in labels}
    else:
        classes = {label: PAUSE if is_pause(label) else _ipa_manner(label) for label in labels}
    classes |= {label: "noise" for label in labels if _plain_ipa(label).lower() == SPOKEN_NOISE}
    return {label: name for label, name in classes.items() if name}


def is_pause(label: str) -> bool:
    """Whether it is what toolkits write for a pause, among words or phones."""
    return label.strip().lower() in _PAUSES or is_marker(label.strip())


def _is_arpabet(labels: Collection[str]) -> bool:
    """Only its vowels are unlike the names of other alphabets."""
    manners = [_ARPABET.get(plain) for plain in set(map(_plain_arpabet, labels)) - {"", SPOKEN_NOISE}]
    known = [manner for manner in manners if manner]
    return "vowel" in known and len(known) >= _ARPABET_SHARE * len(manners)


@lru_cache(maxsize=1024)
def _plain_arpabet(label: str) -> str:
    name = without_stress(_WORD_POSITION.sub("", label.strip())).lower()
    if is_pause(name) or name in _ARPABET_PAUSES:
        return ""
    return _VARIANTS.get(name, name)


def _plain_ipa(label: str) -> str:
    name = _WORD_POSITION.sub("", label.strip())
    return unicodedata.normalize("NFC", name.translate(_IPA_SPELLINGS)) or name


@lru_cache(maxsize=1024)
def _ipa_manner(label: str) -> str | None:
    """That of its first letter, unless it is an affricate."""
    decomposed = "".join(sign if sign in _IPA else unicodedata.normalize("NFD", sign) for sign in _plain_ipa(label))
    letters = [sign for sign in decomposed if unicodedata.category(sign) not in _DIACRITIC_CATEGORIES]
    manners = [_IPA.get(letter) for letter in letters]
    if not 0 < len(letters) <= _MOST_IPA_LETTERS or None in manners:
        return None
    is_aspirated = letters[-1] == "h"
    return "affricate" if manners == ["stop", "fricative"] and not is_aspirated else manners[0]

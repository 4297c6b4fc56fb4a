import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.text.folding import SpellingTable, caseless, fold, lower, plain

FOLDINGS = [plain, lower, caseless, fold]
# Two spellings, and the first folding that unites them.
PAIRS = [
    ("don’t", "don't", plain),
    ("don`t", "don't", plain),
    ("ｆｕｌｌ", "full", plain),
    ("hy\u00adphen", "hyphen", plain),
    ("Word", "word", lower),
    ("İz", "iz", lower),
    ("Maße", "MASSE", caseless),
    ("οδος", "οδοσ", caseless),
    ("ılık", "ILIK", fold),
]


@pytest.mark.parametrize(("first", "second", "finest"), PAIRS)
def test_each_folding_unites_more_than_the_last(first, second, finest):
    uniting = [folding for folding in FOLDINGS if folding(first) == folding(second)]
    assert uniting == FOLDINGS[FOLDINGS.index(finest) :]


@given(st.text(st.characters(max_codepoint=127)))
def test_ascii_is_folded_as_other_text_is(text):
    for folding in FOLDINGS:
        assert folding(text) == folding(text + "\u00ad")


def test_a_table_prefers_the_nearest_spelling():
    table = SpellingTable([("sınır", "border"), ("sinir", "nerve"), ("ılık", "lukewarm")])
    found = [table.get(word, default=None) for word in ("Sınır", "SİNİR", "ILIK", "su")]
    assert found == ["border", "nerve", "lukewarm", None]

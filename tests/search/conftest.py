import pytest

from gmmhmm.lm.ngram.arpa import parse_arpa
from tests.search.small import ARPA


@pytest.fixture(scope="session")
def trigram():
    return parse_arpa(ARPA, "small.arpa")

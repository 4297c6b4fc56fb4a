import json

import jiwer
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmmhmm.errors import UserError
from gmmhmm.report.scoring import word_errors

WORDS = st.lists(st.sampled_from("abcd"), max_size=12).map(" ".join)


@given(WORDS.filter(bool), WORDS)
def test_wer_agrees_with_jiwer(reference, hypothesis):
    ours, peer = word_errors(reference, hypothesis), jiwer.process_words(reference, hypothesis)
    assert ours.wer == pytest.approx(100 * peer.wer)
    assert ours.insertions - ours.deletions == peer.insertions - peer.deletions


def test_score_counts_each_kind_and_what_is_missing(gmmhmm_cli, tmp_path, capsys):
    (tmp_path / "ref").write_text("u1 the cat sat down\nu2 Hello, world!\nu3 lost words\n")
    (tmp_path / "hyp").write_text("u1 a cat sat down there\nu2 HELLO WORLD\nu4 stray\n")
    gmmhmm_cli("score", f"ref={tmp_path}/ref", f"hyp={tmp_path}/hyp")
    printed = capsys.readouterr().out
    assert "WER 50.00% (4 errors in 8 words: 1 insertions, 2 deletions, 1 substitutions)" in printed
    assert "u3" in printed and "u4" in printed
    (tmp_path / "hyp").write_text("x y\n")
    with pytest.raises(UserError, match="no utterance ID in common"):
        gmmhmm_cli("score", f"ref={tmp_path}/ref", f"hyp={tmp_path}/hyp")


def test_score_compares_boundaries_of_the_words_in_common(gmmhmm_cli, tmp_path):
    (tmp_path / "a.ctm").write_text("u 1 0.10 0.20 one\nu 1 0.30 0.20 gone\nu 1 1.00 0.50 two\n")
    (tmp_path / "b.ctm").write_text("u 1 0.11 0.21 ONE 0.9\nu 1 0.95 0.75 TWO 0.9\n")
    gmmhmm_cli("score", f"ref={tmp_path}/a.ctm", f"hyp={tmp_path}/b.ctm", f"out={tmp_path}/score.json")
    result = json.loads((tmp_path / "score.json").read_text())
    assert [result[f"within_{limit}_ms"] for limit in (10, 25, 50, 100)] == [25, 50, 75, 75]
    assert (result["mean_error_ms"], result["unpaired_labels"]) == (70, 1)

"""`gmmhmm score`'s table, on worked examples."""

import json

import pytest


@pytest.fixture
def score(gmmhmm_cli, write, tmp_path):
    def ctm(name, intervals):
        rows = [interval.split() for interval in intervals.split(",")]
        lines = [f"u 1 {int(start) / 1000} {(int(end) - int(start)) / 1000} {label}\n" for label, start, end in rows]
        return write(name, "".join(lines))

    def run(reference, hypothesis, *settings, name="b.ctm"):
        """Each is intervals of `label start end`, in milliseconds."""
        out = tmp_path / "score.json"
        gmmhmm_cli("score", f"ref={ctm('a.ctm', reference)}", f"hyp={ctm(name, hypothesis)}", f"out={out}", *settings)
        figures = json.loads(out.read_text())
        return figures, {(row.pop("before"), row.pop("after")): row for row in figures["transitions"]}

    return run


def medians(rows):
    return {kind: (row["boundaries"], row["median_offset_ms"]) for kind, row in rows.items()}


def test_phones_go_by_their_manner(score, capsys):
    figures, rows = score(
        "h# 0 100, tcl 100 150, t 150 200, ix 200 300, k 300 400, aa 400 500, p 500 600, iy 600 700, h# 700 900",
        "T 70 210, IH0 210 300, K 300 380, AA1 380 500, P 500 670, IY2 670 760",
    )
    assert (figures["boundaries"], figures["unpaired_labels"]) == (12, 0)
    assert medians(rows) == {
        ("stop", "vowel"): (3, 10),
        ("vowel", "stop"): (2, 0),
        ("pause", "stop"): (1, -30),
        ("vowel", "pause"): (1, 60),
    }
    # Of 10, -20 and 70.
    assert [rows["stop", "vowel"][name] for name in ("mean_offset_ms", "spread_ms", "mean_error_ms")] == [
        20,
        37.42,
        33.33,
    ]
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["stop", "vowel", "3", "+10.0", "+20.0", "37.4", "33.3"] in printed


def test_the_reference_says_where_pauses_are(score):
    _, rows = score("she 0 199, saw 200 400, three 600 800", "she 0 170, saw 210 500, three 500 800")
    assert medians(rows) == {("word", "word"): (2, -9.5), ("word", "pause"): (2, 50), ("pause", "word"): (2, -50)}


@pytest.mark.parametrize(("settings", "name"), [(["tier=phones"], "b.ctm"), ([], "true_phones.ctm")])
def test_phones_of_an_unknown_alphabet_go_by_themselves(score, settings, name):
    _, rows = score("T 0 100, { 100 200, n 200 300", "T 0 120, { 120 190, n 190 300", *settings, name=name)
    assert medians(rows) == {
        ("pause", "T"): (1, 0),
        ("T", "{"): (1, 20),
        ("{", "nasal"): (1, -10),
        ("nasal", "pause"): (1, 0),
    }


def test_only_the_commonest_are_printed(score, capsys):
    labels = ",".join(f"P{number} {100 * number} {100 * number + 100}" for number in range(60))
    _, rows = score(labels, labels, "tier=phones")
    assert len(rows) == 61
    assert "11 rarer transitions" in capsys.readouterr().out

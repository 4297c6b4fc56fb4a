import json

import numpy as np

from gmmhmm.formats.labels import read_labels


def report(folder):
    return json.loads((folder / "report.json").read_text())


def test_every_stage_decodes_new_speakers(toy, toy_run, gmmhmm_cli, tmp_path):
    for stage in ("mono", "tri", "lda", "sat"):
        out = tmp_path / stage
        gmmhmm_cli("decode", f"model={toy_run}/stages/{stage}", f"data={toy.test}", f"lm={toy.lm}", f"out={out}")
        expected = [" ".join([name, *(word for word, _, _ in times)]) for name, times in toy.truth.items()]
        assert (out / "hyp.txt").read_text().splitlines() == expected
        assert report(out)["wer"] == 0


def test_alignment_finds_the_true_times(toy, toy_run, gmmhmm_cli, tmp_path):
    gmmhmm_cli("align", f"model={toy_run}", f"data={toy.test}", f"out={tmp_path}")
    for source in (tmp_path, tmp_path / "words.ctm"):
        found = read_labels(source, tier="words")
        assert {n: [w.label for w in ws] for n, ws in found.items()} == {
            n: [w[0] for w in ws] for n, ws in toy.truth.items()
        }
        errors = [(a.start - b[1], a.end - b[2]) for n in found for a, b in zip(found[n], toy.truth[n])]
        assert np.abs(errors).mean() < 0.025

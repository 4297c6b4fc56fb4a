import io
import sys

import matplotlib.image
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests.processes import report, training


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_tensorboard_and_the_terminal_show_the_run(toy, gmmhmm_cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    gmmhmm_cli(*training(toy, tmp_path, f"valid={toy.test}"))
    assert all(text in sys.stderr.getvalue() for text in ("features:", "mono: em", "sat: adaptation", "validation WER"))

    events = EventAccumulator(str(tmp_path / "tensorboard"), size_guidance={"histograms": 0}).Reload()
    passes = report(tmp_path)["passes"]
    curves = {"likelihood_per_frame/train": "likelihood", "likelihood_per_frame/valid": "valid_likelihood"}
    for tag, key in (curves | {"model/gaussians": "gaussians", "wer/valid": "valid_wer"}).items():
        expected = {step: record[key] for step, record in enumerate(passes, 1) if key in record}
        assert len(expected) >= 4 and {e.step: e.value for e in events.Scalars(tag)} == pytest.approx(expected)
    assert [event.value for event in events.Scalars("data/skipped_utterances")] == [0] * len(passes)
    histograms = events.Histograms("occupancy/log10_frames_per_pdf")
    assert histograms and all(sum(e.histogram_value.bucket) == passes[e.step - 1]["pdfs"] for e in histograms)
    pictures = [matplotlib.image.imread(io.BytesIO(e.encoded_image_string)) for e in events.Images("alignment")]
    assert len(pictures) == 4 and all(picture.std() > 0.1 for picture in pictures)

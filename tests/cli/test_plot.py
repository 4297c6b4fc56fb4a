import re

import numpy as np
import pytest
import soundfile
from matplotlib.figure import Figure
from matplotlib.image import imread

import gmmhmm
from gmmhmm.errors import UserError
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.textgrid import textgrid_text
from tests.cli.test_rescore import LATTICE


@pytest.fixture
def plot(gmmhmm_cli, tmp_path, monkeypatch):
    """Draws, and gives the figure that was saved and the texts in it."""
    monkeypatch.chdir(tmp_path)
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: figures.append(self) or save(self, *a, **k))

    def run(*settings):
        gmmhmm_cli("plot", *settings, "out=p.png")
        assert imread("p.png").std() > 0.02
        return figures[-1], [text.get_text() for axis in figures[-1].axes for text in axis.texts]

    return run


@pytest.fixture
def recording(tmp_path):
    """Five minutes of a 1 kHz tone, with a label for each half second."""
    soundfile.write(tmp_path / "a.wav", 0.3 * np.sin(np.arange(300 * 8000) * np.pi / 4), 8000)
    words = [Interval(f"${n}^", n / 2, (n + 1) / 2) for n in range(600)]
    (tmp_path / "a.TextGrid").write_text(textgrid_text({"words": words}, 300))
    return "audio=a.wav", "textgrid=a.TextGrid"


def test_a_stretch_of_a_recording(plot, recording):
    figure, texts = plot(*recording, "start=100", "end=101.5")
    decibels = figure.axes[0].images[0].get_array().mean(1)
    assert texts == ["$200^", "$201^", "$202^"] and figure.axes[0].get_xlim() == (100, 101.5)
    assert decibels.argmax() / (len(decibels) - 1) * 4000 == 1000


def test_a_long_recording_stays_legible(plot, recording, capsys):
    assert len(plot(*recording)[1]) == 20
    assert "Showing 0 to 10 s of 300.0 s" in capsys.readouterr().out
    assert plot(*recording, "end=300")[1] == []


def test_a_lattice_shows_its_words_and_posteriors(plot, tmp_path):
    (tmp_path / "a.slf").write_text(LATTICE.format(name="a"))
    assert sorted(plot("lattice=a.slf")[1]) == ["go\n1.00", "to\n0.27", "two\n0.73"]  # odds of e to 1


def test_a_tree_is_printed_or_drawn_with_every_pdf(plot, toy_run, gmmhmm_cli, capsys):
    model = gmmhmm.load(toy_run)
    pdfs = set(np.flatnonzero(model.pdf_phones == model.topology.phones.index("A")).tolist())
    gmmhmm_cli("plot", f"model={toy_run}", "phone=A")
    for text in (capsys.readouterr().out, " ".join(plot(f"model={toy_run}", "phone=A")[1])):
        assert set(map(int, re.findall(r"pdf (\d+)", text))) == pdfs
        assert "A, state 3" in text
    with pytest.raises(UserError, match="Its phones are: sil"):
        gmmhmm_cli("plot", f"model={toy_run}", "phone=Q")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("textgrid=a.TextGrid", "needs one of"),
        ("audio=a.wav lattice=a.slf", "needs one of"),
        ("audio=a.wav out=a.wav", "ends in one of"),
        ("audio=a.wav start=301", "within the 300.00 s"),
        ("audio=a.wav start=2 end=1", "before end="),
        ("audio=b.wav", "b.wav"),
    ],
)
def test_mistakes(plot, recording, gmmhmm_cli, settings, message):
    with pytest.raises(UserError, match=message):
        gmmhmm_cli("plot", *settings.split())

"""`gmmhmm plot`"""

from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from omegaconf import DictConfig

from gmmhmm.acoustic.storage import load_model
from gmmhmm.audio.clip import FileClip
from gmmhmm.audio.reading import audio_info, read_audio
from gmmhmm.cli import inputs, values
from gmmhmm.errors import UserError
from gmmhmm.formats.textgrid import read_textgrid
from gmmhmm.jobs.single_file import Kind, SingleFile
from gmmhmm.report.diagrams import lattice_figure, tree_figure, tree_text
from gmmhmm.report.pictures import alignment_figure
from gmmhmm.search.lattice.lattice_files import read_slf

_FORMATS = (".png", ".pdf", ".svg")
_SUBJECTS = ({"audio"}, {"audio", "textgrid"}, {"lattice"}, {"model", "phone"})
_LONG_SECONDS = 15.0  # a recording that is longer is not shown whole unless that is asked for
_WINDOW_SECONDS = 10.0
_HIGHEST_RATE = 16000
_CREATOR = "gmmhmm plot"  # in a picture's metadata


class _Window(NamedTuple):
    start: float
    end: float


def run(cfg: DictConfig) -> None:
    given = {key for subject in _SUBJECTS for key in subject if cfg[key] is not None}
    if given not in _SUBJECTS:
        raise UserError(
            "`gmmhmm plot` needs one of: audio=FILE [textgrid=FILE], lattice=FILE, or model=RUN phone=NAME."
        )
    out = None if cfg.out is None else values.out_path(cfg, "plot.png")
    if out is not None and out.suffix.lower() not in _FORMATS:
        raise UserError(f"out={out} must be a file whose name ends in one of {', '.join(_FORMATS)}.")
    if "model" in given:
        model = load_model(str(cfg.model))
        phone = str(cfg.phone)
        if phone not in model.topology.phones:
            raise UserError(f"The model has no phone '{phone}'. Its phones are: {' '.join(model.topology.phones)}")
        if out is None:
            print(tree_text(model, phone))
            return
        figure = tree_figure(model, phone)
    elif "lattice" in given:
        figure = _lattice(cfg)
    else:
        figure = _spectrogram(cfg)
    out = out or values.out_folder(cfg, "plot") / "plot.png"
    read = inputs.files(cfg, "audio", "textgrid", "lattice", "model")
    # Version 0.1 did not sign its pictures, which only Matplotlib's name tells from any other.
    is_unsigned = _mentions(out, "Matplotlib") and not _mentions(out, _CREATOR)
    if is_unsigned and not cfg.overwrite:
        raise UserError(f"{out} may be another program's picture. Choose another out=, or add overwrite=true.")
    kind = Kind("a picture from `gmmhmm plot`", lambda path: is_unsigned or _mentions(path, _CREATOR))
    with SingleFile(out, kind, read, overwrite=cfg.overwrite).writing() as scratch:
        figure.savefig(scratch, format=out.suffix[1:].lower(), metadata={"Creator": _CREATOR})
    print(f"Picture: {out}")


def _mentions(picture: Path, program: str) -> bool:
    return picture.is_file() and program.encode() in picture.read_bytes()


def _window(cfg: DictConfig, duration: float) -> _Window:
    start = float(cfg.start)
    end = values.typed(cfg, "end", float | None)
    starts_inside = 0 <= start < duration
    ends_later = end is None or end > start
    if not (starts_inside and ends_later):
        raise UserError(f"start= must lie within the {duration:.2f} s that there are, and before end=.")
    if end is None and duration - start > _LONG_SECONDS:
        end = start + _WINDOW_SECONDS
        print(f"Showing {start:g} to {end:g} s of {duration:.1f} s. start= and end= choose another stretch.")
    return _Window(start, duration if end is None else min(end, duration))


def _spectrogram(cfg: DictConfig) -> Figure:
    path = Path(str(cfg.audio))
    tiers = {} if cfg.textgrid is None else read_textgrid(str(cfg.textgrid), values.text(cfg, "encoding"))
    info = audio_info(path)
    window = _window(cfg, info.duration)
    audio = read_audio(FileClip(path, window.start, window.end), min(info.rate, _HIGHEST_RATE))
    return alignment_figure(audio, tiers, path.name, start=window.start)


def _lattice(cfg: DictConfig) -> Figure:
    saved = read_slf(Path(str(cfg.lattice)), values.text(cfg, "encoding"))
    if not saved.lattice.times.any():
        raise UserError(f"{cfg.lattice} has no times (t=) to draw its words by. Use one from `decode lattices=true`.")
    window = _window(cfg, float(saved.lattice.times.max()))
    return lattice_figure(saved, window.start, window.end)

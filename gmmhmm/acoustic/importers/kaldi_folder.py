"""A folder of a Kaldi recipe, such as `exp/tri3`, with the recipe's `conf/` and `data/lang` above it."""

import os
from pathlib import Path

from gmmhmm.acoustic.importers.files import Folder, read_text
from gmmhmm.acoustic.importers.front_end import FeatureOptions
from gmmhmm.acoustic.importers.settings import ImportSettings
from gmmhmm.acoustic.importers.setup import Setup, options_in, symbols_in, text_in
from gmmhmm.errors import UserError

_LEVELS_UP = 3  # at which the recipe's own folder may be
_USUAL_MFCC_OPTIONS = {"use-energy": "false"}  # as nearly every recipe has them
_OPTION_FILES = ("cmvn_opts", "delta_opts", "splice_opts")
_DEFAULT_SPLICING = {"left-context": "4", "right-context": "4"}
_LDA_FILES = ("final.mat", "lda.mat")
# Files that show a kind of features which we cannot make.
_OTHER_FEATURES = {
    "final.fmpe": "fMMI features",
    "final.lvtln": "linear VTLN",
    "raw_trans.1": "fMLLR of the raw cepstra",
    "online_cmvn": "online normalisation",
}


def kaldi_setup(folder: Folder, settings: ImportSettings) -> Setup:
    """Raises `UserError` if the phones' names cannot be found, or the features are of a kind that we cannot make."""
    for name, kind in _OTHER_FEATURES.items():
        if folder.has(name):
            raise UserError(f"{folder.label(name)} shows that the model needs {kind}. Import the stage before it.")
    notes: list[str] = []
    warnings: list[str] = []
    features = _feature_options(folder, settings, notes, warnings)
    phones_file = settings.phones or _phones_file(folder.path)
    symbols = symbols_in(phones_file)
    notes.append(f"Phones: {phones_file}")
    return Setup(
        features=features,
        symbols=symbols,
        lda_file=next(filter(folder.has, _LDA_FILES), None),
        is_speaker_adapted=folder.has("final.alimdl"),
        silence_phone=_optional_silence(folder.path, phones_file, symbols),
        notes=notes,
        warnings=warnings,
    )


def _feature_options(folder: Folder, settings: ImportSettings, notes: list[str], warnings: list[str]) -> FeatureOptions:
    config = settings.mfcc_config or _above(folder.path, "conf/mfcc.conf") or _above(folder.path, "mfcc.conf")
    if config:
        values = options_in(config)
        notes.append(f"MFCC options: {config}")
    else:
        values = dict(_USUAL_MFCC_OPTIONS)
        warnings.append(
            "No conf/mfcc.conf was found, so --use-energy=false and Kaldi's defaults were assumed. If the model had "
            "other features, its results will be wrong: give its options as `gmmhmm import mfcc_config=`."
        )
    plp_config = _above(folder.path, "conf/plp.conf")
    if plp_config and not settings.mfcc_config:
        warnings.append(f"{plp_config} exists. If the model was trained on PLP features, its results will be wrong.")
    if folder.has("splice_opts"):
        values |= _DEFAULT_SPLICING
    for name in filter(folder.has, _OPTION_FILES):
        values |= options_in(folder.path / name)
    if folder.has("norm_vars"):  # from before there was cmvn_opts
        values["norm-vars"] = read_text(folder, "norm_vars").strip()
    options = FeatureOptions(values, origin=str(config) if config else "the options that were assumed")
    notes.append(f"Assumed, as Kaldi's defaults: {' '.join(options.defaults_used())} and the rarer options")
    return options


def _phones_file(folder: Path) -> Path:
    beside = [path for path in (folder / "phones.txt", *sorted(folder.glob("graph*/phones.txt"))) if path.is_file()]
    found = beside[0] if beside else _above(folder, "data/lang/phones.txt")
    if found is None:
        raise UserError(f"{folder} has no phones.txt. Give that of the recipe's data/lang as `gmmhmm import phones=`.")
    return found


def _optional_silence(folder: Path, phones_file: Path, symbols: dict[int, str]) -> str | None:
    """The phone that a `lang` folder names as the pause between words, if one is at hand and is of this model."""
    name = "phones/optional_silence.txt"
    for path in (phones_file.parent / name, _above(folder, f"data/lang/{name}")):
        if path and path.is_file() and (phone := text_in(path).strip()) in symbols.values():
            return phone
    return None


def _above(folder: Path, name: str) -> Path | None:
    """The nearest such file. `exp` is often a link to another disk, so the path is first taken as it was given."""
    for start in (Path(os.path.abspath(folder)), folder.resolve()):
        for ancestor in (start, *start.parents[:_LEVELS_UP]):
            if (ancestor / name).is_file():
                return ancestor / name
    return None

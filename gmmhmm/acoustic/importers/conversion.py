"""From the files of Kaldi's or MFA's model to ours."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from gmmhmm.acoustic.consistency import check_consistency, check_values
from gmmhmm.acoustic.importers.files import MAX_MODEL_BYTES, MODEL_FILE, Folder, ModelFiles, open_files
from gmmhmm.acoustic.importers.front_end import convert_front_end
from gmmhmm.acoustic.importers.hmms import convert_hmms
from gmmhmm.acoustic.importers.kaldi_folder import kaldi_setup
from gmmhmm.acoustic.importers.kaldi_model import KaldiModel, read_model
from gmmhmm.acoustic.importers.kaldi_stream import Stream
from gmmhmm.acoustic.importers.kaldi_tree import read_tree
from gmmhmm.acoustic.importers.mfa import META_FILES, mfa_setup
from gmmhmm.acoustic.importers.phones import PhoneSet, phone_set
from gmmhmm.acoustic.importers.settings import ImportSettings
from gmmhmm.acoustic.importers.setup import Setup
from gmmhmm.acoustic.mixtures import DiagonalGmm
from gmmhmm.acoustic.model import Model
from gmmhmm.acoustic.spoken_noise import with_spoken_noise
from gmmhmm.errors import UserError
from gmmhmm.lexicon.lexicon import Lexicon

# Kaldi and MFA scale the acoustic scores and the self-loops by 0.1, but not the choice among a state's ways out.
_BRANCH_WEIGHT = 10.0
_FRAMES_PER_GAUSSIAN = 100.0  # taken as its occupancy, where the model does not say

_UNADAPTED_FILE = "final.alimdl"
_OCCUPANCY_FILE = "final.occs"


class Converted(NamedTuple):
    """A model that has no words yet."""

    model: Model
    phone_names: dict[str, str]  # ours, by the names that the tool's lexicons use
    notes: list[str]
    warnings: list[str]


def convert_model(path: Path, settings: ImportSettings) -> Converted:
    """Raises `UserError` if `path` holds no such model, or one that is damaged or not supported."""
    files = open_files(path)
    kaldi = read_model(files.read(MODEL_FILE, MAX_MODEL_BYTES), files.label(MODEL_FILE))
    setup = _setup(files, kaldi, settings)
    phones = phone_set(
        setup.symbols,
        kaldi.hmms.keys(),
        silence=settings.silence_phone or setup.silence_phone,
        noise=settings.noise_phone or setup.noise_phone,
    )
    hmms = convert_hmms(kaldi, read_tree(files.read("tree"), files.label("tree")), phones)
    lda = _stream(files, setup.lda_file).matrix() if setup.lda_file else None
    front_end, offset, transform_description = convert_front_end(setup.features, lda, kaldi.gmm.dimension)

    def as_output(gmm: DiagonalGmm) -> DiagonalGmm:
        gmm = replace(gmm, means=gmm.means - offset)  # our front end has no offset
        return gmm if phones.has_noise else _with_one_more_pdf(gmm)

    unadapted = _unadapted_gaussians(files, kaldi)
    occupancy = _occupancy(files, kaldi.gmm)
    model = Model(
        front_end=front_end,
        topology=hmms.topology,
        tree=hmms.tree,
        transitions=hmms.transitions,
        output=as_output(kaldi.gmm),
        occupancy=torch.nn.functional.pad(occupancy, (0, hmms.tree.pdf_count - len(occupancy))),
        lexicon=Lexicon({}),
        silence_probability=setup.silence_probability,
        adaptation="fmllr" if setup.is_speaker_adapted else "none",
        unadapted_output=unadapted and as_output(unadapted),
        edge_silence=setup.edge_silence,
        branch_weight=_BRANCH_WEIGHT,
    )
    try:
        check_consistency(model)
        check_values(model)
    except ValueError as error:
        raise UserError(f"{path} is damaged: as a model of ours, {error}.") from error
    return Converted(
        model=model if phones.has_noise else with_spoken_noise(model),
        phone_names={original: name for original, name in zip(phones.original_names, phones.names) if original},
        notes=[*setup.notes, _features_note(model, transform_description), _silence_note(phones)],
        warnings=setup.warnings,
    )


def _setup(files: ModelFiles, kaldi: KaldiModel, settings: ImportSettings) -> Setup:
    if any(map(files.has, META_FILES)):
        return mfa_setup(files, kaldi.hmms.keys(), settings)
    if isinstance(files, Folder):
        return kaldi_setup(files, settings)
    raise UserError(f"{files.label('meta.json')} is missing. If the model is Kaldi's, unpack it and name its folder.")


def _stream(files: ModelFiles, name: str) -> Stream:
    return Stream.of(files.read(name), files.label(name))


def _unadapted_gaussians(files: ModelFiles, kaldi: KaldiModel) -> DiagonalGmm | None:
    if not files.has(_UNADAPTED_FILE):
        return None
    label = files.label(_UNADAPTED_FILE)
    unadapted = read_model(files.read(_UNADAPTED_FILE, MAX_MODEL_BYTES), label)
    if unadapted.transition_states != kaldi.transition_states or unadapted.gmm.dimension != kaldi.gmm.dimension:
        raise UserError(f"{label} does not belong to this {MODEL_FILE}. Take both from one folder.")
    return unadapted.gmm


def _occupancy(files: ModelFiles, gmm: DiagonalGmm) -> Tensor:
    """It only weighs the pdfs in the model of any sound, so an estimate will do if the file is not this model's."""
    if files.has(_OCCUPANCY_FILE):
        frames = _stream(files, _OCCUPANCY_FILE).vector()
        if len(frames) == gmm.pdf_count:
            return torch.from_numpy(frames).float()
    return gmm.sizes * _FRAMES_PER_GAUSSIAN


def _with_one_more_pdf(gmm: DiagonalGmm) -> DiagonalGmm:
    """Its one Gaussian only holds the place, until `with_spoken_noise` fills it."""
    return gmm.followed_by(DiagonalGmm.single(gmm.means[:1], gmm.variances[:1]))


def _features_note(model: Model, transform_description: str) -> str:
    settings = model.front_end.settings
    adaptation = ", adapted to each speaker" if model.adaptation == "fmllr" else ""
    return f"Features: {settings.cepstra} MFCCs at {settings.sample_rate} Hz, with {transform_description}{adaptation}"


def _silence_note(phones: PhoneSet) -> str:
    silence, noise, *_ = phones.original_names
    return (
        f"Silence is {silence} (silence_phone= chooses), and an unknown word is "
        f"{noise or 'a mixture of all speech'} (noise_phone= chooses)"
    )

"""What is found beside a model, what is assumed, and what is refused."""

import json
import shutil
import struct
import zipfile

import pytest

from gmmhmm.acoustic.importers import conversion
from gmmhmm.acoustic.model import EdgeSilence
from gmmhmm.errors import UserError
from tests.foreign import META, converted, mfa_members, write_archive
from tests.kaldi_recipe import FIXTURE


@pytest.fixture
def recipe(tmp_path):
    """With the model in exp/tri, as text."""
    folder = tmp_path / "a/b/s5"
    for source, target in ("conf", "conf"), ("exp", "exp/tri"), ("text", "exp/tri"):
        shutil.copytree(FIXTURE / source, folder / target, dirs_exist_ok=True)
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("name", ["", "exp", "exp/tri", "exp/tri/final.mdl"])
def test_the_model_and_its_recipes_options_are_found(recipe, name):
    result = converted(recipe / name)
    settings = result.model.front_end.settings
    assert (settings.high_hz, settings.window, settings.normalise_variance) == (7600, "hanning", True)
    assert f"MFCC options: {recipe}/conf/mfcc.conf" in result.notes and not result.warnings
    assert "Assumed, as Kaldi's defaults: --frame-shift=10 and the rarer options" in result.notes


def test_several_models_are_listed(recipe):
    shutil.copytree(recipe / "exp/tri", recipe / "exp/mono")
    with pytest.raises(UserError, match="2 models: exp/mono, exp/tri"):
        converted(recipe)


def test_options_that_are_elsewhere_can_be_named(recipe, tmp_path):
    config = (recipe / "conf/mfcc.conf").rename(tmp_path / "mine.conf")
    phones = (recipe / "exp/tri/phones.txt").rename(tmp_path / "mine.txt")
    with pytest.raises(UserError, match="import phones="):
        converted(recipe)
    with pytest.raises(UserError, match=r"does not fit 13 cepstra, as in the options that were assumed.*mfcc_config="):
        converted(recipe, phones=phones)
    assert converted(recipe, phones=phones, mfcc_config=config).model.front_end.settings.cepstra == 7


def test_options_that_had_to_be_assumed_draw_a_warning(recipe):
    (recipe / "conf/mfcc.conf").unlink()
    (recipe / "exp/tri/splice_opts").unlink()
    (recipe / "exp/tri/final.mat").write_text("[\n" + "\n".join(["0.1 " * 39] * 8) + "]")
    result = converted(recipe)
    assert "No conf/mfcc.conf was found" in result.warnings[0]
    assert (result.model.front_end.context, result.model.front_end.settings.energy) == (1, False)


def test_silence_and_noise_are_guessed_read_or_named(recipe, write):
    assert converted(recipe).model.topology.phones[:3] == ("sil", "spn", "LAU")
    assert converted(recipe).phone_names["pau"] == "sil"
    assert converted(recipe, noise_phone="LAU").phone_names["LAU"] == "spn"
    write("a/b/s5/data/lang/phones/optional_silence.txt", "LAU\n")
    assert converted(recipe).phone_names["LAU"] == "sil"
    assert converted(recipe, silence_phone="pau").phone_names["pau"] == "sil"
    with pytest.raises(UserError, match=r"no phone SIL. Set silence_phone= to one of: pau LAU A"):
        converted(recipe, silence_phone="SIL")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("exp/tri/final.mdl", "<DIMENSION>", "<Nnet3>", "is a neural model"),
        ("exp/tri/final.mdl", "<PdfClass>", "<ForwardPdfClass>", "is a neural model"),
        ("exp/tri/final.mdl", "<DIMENSION>", "<SGMM>", "is a subspace GMM"),
        ("exp/tri/final.mdl", "<NUMPDFS> ", "<NUMPDFS> 99999", "where the limit is 100,000"),
        ("exp/tri/final.mdl", "<INV_VARS>  [\n  ", "<INV_VARS>  [\n  -", "is damaged.*variances"),
        ("exp/tri/tree", "ContextDependency 3 1", "ContextDependency 5 2", "context of 5 phones"),
        ("exp/tri/tree", "CE 19 ", "CE 3 ", "is not the tree of this final.mdl"),
        ("exp/tri/phones.txt", "#0 ", "Z ", "phones.txt that it was trained with"),
        ("exp/tri/splice_opts", "--left-context=2", "--left-context=3", "LDA matrix has 29 columns"),
        ("conf/mfcc.conf", "--dither=0", "--lpc-order=12", "--lpc-order=12 is not supported"),
        ("conf/mfcc.conf", "--dither=0", "--vtln-warp=0.9", "--vtln-warp=0.9 is not supported"),
        ("conf/mfcc.conf", "--dither=0", "--dither=lots", "--dither=lots is not valid"),
        ("conf/mfcc.conf", "--high-freq=-400", "--high-freq=9000", "must rise within 0 to 8000 Hz"),
    ],
)
def test_what_cannot_be_imported_is_named(recipe, name, old, new, message):
    edit(recipe / name, old, new)
    with pytest.raises(UserError, match=message):
        converted(recipe)


def test_columns_for_pitch_are_recognised(recipe):
    (recipe / "exp/tri/final.mat").write_text("[\n" + "\n".join(["0.1 " * 4 * (7 + 3)] * 8) + "]")
    with pytest.raises(UserError, match=r"probably has pitch features.*Mandarin"):
        converted(recipe)


def test_an_archive_of_mfas_gives_its_own_settings(tmp_path):
    silence = {"silence_probability": 0.2, "initial_silence_probability": 0.7}
    corrections = {"final_silence_correction": 2.5, "final_non_silence_correction": 0.3}
    features = META["features"] | {"uses_deltas": True, "uses_splices": False, "uses_speaker_adaptation": True}
    members = mfa_members(META | silence | corrections | {"features": features})
    result = converted(write_archive(tmp_path / "model.zip", members))
    model = result.model
    assert (model.silence_probability, model.edge_silence) == (0.2, EdgeSilence(0.7, 1.0, 0.3))
    assert (model.adaptation, model.front_end.context, model.front_end.settings.high_hz) == ("fmllr", 2, 7800)
    assert (result.phone_names["pau"], result.phone_names["LAU"]) == ("sil", "spn")


def test_the_folder_of_mfa_3_4(write, tmp_path):
    for name, data in mfa_members().items():
        write(f"english_mfa/acoustic/{name}", data)
    assert "of MFA 3.0.0" in converted(tmp_path / "english_mfa").notes[0]


def test_phones_are_numbered_as_mfa_does_where_it_kept_no_list(tmp_path):
    meta = "version: 2.0.0\nphones: !!set {U, S, M, K, I, A}\ndate: 2021-01-01\nfeatures: " + json.dumps(
        META["features"]
    )
    members = mfa_members() | {"phones.txt": None, "meta.json": None, "meta.yaml": meta.encode()}
    assert converted(write_archive(tmp_path / "model.zip", members)).model.topology.phones == ("sil", "spn", *"AIKMSU")


HUGE_ARRAY = b"\0B<TransitionModel> <Topology> \x04" + struct.pack("<i", 2**31 - 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"meta.json": json.dumps(META | {"features": {"use_pitch": True}})}, "listens to pitch.*Hausa"),
        ({"meta.json": json.dumps(META | {"architecture": "ivector"})}, "Only a gmm-hmm"),
        ({"meta.json": "[" * 100_000}, "meta.json in .* is damaged"),
        ({"meta.json": None, "meta.yaml": "a: !!python/object/apply:os.getcwd []"}, "meta.yaml in .* is damaged"),
        ({"meta.json": None, "meta.yaml": "a: &a [1]\nb: [*a, *a]"}, "it has aliases"),
        ({"meta.json": None}, "meta.json in .* is missing"),
        ({"tree": None}, "lacks tree"),
        ({"tree": bytes(20_000_001)}, "over the limit of 20 MB"),
        ({"tree": "ContextDependency 3 1 ToPdf " + "SE 0 [ 1 ] { " * 5000}, "tree in .* is damaged"),
        ({"final.mdl": None}, "has no final.mdl"),
        ({"final.mdl": HUGE_ARRAY}, "it ends too soon"),
        ({"final.alimdl": b""}, "final.alimdl in .* is damaged"),
        ({"lda.mat": b"\0BCM 0"}, "compressed matrix"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_archive_is_refused(tmp_path, changes, message):
    with pytest.raises(UserError, match=message):
        converted(write_archive(tmp_path / "model.zip", mfa_members() | changes))


def test_sizes_are_bounded_before_anything_is_unpacked(tmp_path, monkeypatch):
    with pytest.raises(UserError, match="compressed in an unusual way"):
        converted(write_archive(tmp_path / "model.zip", mfa_members(), zipfile.ZIP_BZIP2))
    archive = write_archive(tmp_path / "model.zip", mfa_members())
    monkeypatch.setattr(conversion, "MAX_MODEL_BYTES", 1000)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(UserError, match=r"final.mdl in .* over the limit"):
        converted(archive)

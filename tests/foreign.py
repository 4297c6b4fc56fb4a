"""Models of Kaldi's and MFA's for tests, and comparisons with what Kaldi makes of them."""

import json
import zipfile
from collections import defaultdict

import kaldialign
import numpy as np

from gmmhmm.acoustic.importers.conversion import convert_model
from gmmhmm.acoustic.importers.settings import ImportSettings
from tests.kaldi_recipe import FIXTURE

# What MFA would say of a model with the fixture's dimensions. Its other features are not the fixture's.
META = {
    "version": "3.0.0",
    "architecture": "gmm-hmm",
    "features": {"type": "mfcc", "num_coefficients": 7, "splice_left_context": 2, "splice_right_context": 1},
    "optional_silence_phone": "pau",
    "oov_phone": "LAU",
}


def converted(path, **settings):
    return convert_model(path, ImportSettings(**settings))


def mfa_members(meta=META):
    members = {name: (FIXTURE / "exp" / name).read_bytes() for name in ("final.mdl", "tree", "phones.txt")}
    return members | {"lda.mat": (FIXTURE / "exp/final.mat").read_bytes(), "meta.json": json.dumps(meta).encode()}


def write_archive(path, members, method=zipfile.ZIP_DEFLATED):
    """A member whose contents are None is left out."""
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members.items():
            if data is not None:
                archive.writestr(f"model/{name}", data)
    return path


def text_matrix(path):
    """The one matrix of a text archive."""
    return np.loadtxt(path.read_text().replace("]", "").splitlines()[1:])


def phones_in(ctm, pause=None):
    """By the last part of each ID, without their positions."""
    phones = defaultdict(list)
    for key, _, start, length, label, *_ in map(str.split, ctm.read_text().splitlines()):
        if label != pause:
            phones[key.rpartition("/")[2]].append((label.partition("_")[0], float(start), float(start) + float(length)))
    return phones


def share_within_a_frame(kaldis, ours, offset):
    """Of the edges of Kaldi's phones. Both edges of one that we lack count as further off."""
    near = 0
    for key, theirs in kaldis.items():
        own = ours[key]
        pairs = kaldialign.align([label for label, *_ in theirs], [label for label, *_ in own], "")
        their_phones, own_phones = iter(theirs), iter(own)
        for their_label, own_label in pairs:
            their_phone = their_label and next(their_phones)
            own_phone = own_label and next(own_phones)
            if their_label == own_label:
                near += np.count_nonzero(abs(np.subtract(own_phone[1:], their_phone[1:]) - offset) < 0.0112)
    return near / sum(2 * len(phones) for phones in kaldis.values())

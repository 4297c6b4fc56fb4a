"""Kaldi's and MFA's models, made into ours.

`kaldi_folder` and `mfa` say what surrounds a model. `kaldi_model` and `kaldi_tree` read Kaldi's objects, which both
use. `conversion` joins them. All the files are untrusted: they are only read, and never past a limit.
"""

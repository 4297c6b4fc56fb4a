"""Describes the public names, signatures and config keys, as `surface.json` records them.

`python -m tests.releases.surface` adds what is new to the record. It never removes or alters an entry.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from gmmhmm.cli.application import config_folder
from gmmhmm.cli.commands import COMMANDS
from gmmhmm.cli.main import dispatch

RECORD = Path(__file__).with_name("surface.json")

PUBLIC_MODULES = ("gmmhmm", "gmmhmm.ops", "gmmhmm.lm", "gmmhmm.hybrid", "gmmhmm.demo")

# What examples have taught, and the types of what public functions return, by the paths of their first release.
OTHER_NAMES = (
    "gmmhmm.corpus.audio:Audio",
    "gmmhmm.corpus.audio:convert_audio",
    "gmmhmm.corpus.reader:read_corpus",
    "gmmhmm.corpus.records:Corpus",
    "gmmhmm.corpus.records:Skipped",
    "gmmhmm.corpus.records:Utterance",
    "gmmhmm.demo.synthesiser:Speech",
    "gmmhmm.demo.synthesiser:Voice",
    "gmmhmm.demo.synthesiser:speak",
    "gmmhmm.inference.aligner:Alignment",
    "gmmhmm.inference.aligner:Flag",
    "gmmhmm.inference.scoring:WordErrors",
    "gmmhmm.inference.scoring:corpus_errors",
    "gmmhmm.inference.transcription:Transcription",
    "gmmhmm.lm.evaluation:Perplexity",
    "gmmhmm.search.hypotheses:Hypothesis",
    "gmmhmm.search.lattice:Segment",
)

FIELD = "field"  # stands in the record for an attribute that is not called


def parameters(function):
    """Each as it would be written, without its annotation: `name`, `name=default`, `*`, `**settings`."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values() if not p.name.startswith("_")]
    written = [str(p) for p in bare]
    keyword_only = [p.kind is p.KEYWORD_ONLY for p in bare]
    if any(keyword_only):
        written.insert(keyword_only.index(True), "*")
    return written


def describe(name, value):
    """The entries for a function, or for a class and its members."""
    if inspect.isfunction(value):
        return {name: parameters(value)}
    if not inspect.isclass(value) or issubclass(value, Exception):
        return {name: FIELD}
    entries = {name: parameters(value)}
    members = {member for member in dir(value) if not hasattr(tuple, member)}
    if dataclasses.is_dataclass(value):
        members |= {field.name for field in dataclasses.fields(value)}
    for member in sorted(members):
        if not member.startswith("_"):
            attribute = getattr(value, member, None)
            entries[f"{name}.{member}"] = (
                parameters(attribute) if inspect.isroutine(attribute) and callable(attribute) else FIELD
            )
    return entries


def python_names():
    modules = map(importlib.import_module, PUBLIC_MODULES)
    exported = [f"{module.__name__}:{name}" for module in modules for name in getattr(module, "__all__", ())]
    entries = {}
    for path in (*exported, *OTHER_NAMES):
        module, name = path.split(":")
        entries |= describe(path, getattr(importlib.import_module(module), name))
    return entries


def dotted_keys(values, prefix=""):
    for key, value in values.items():
        if isinstance(value, dict) and value:
            yield from dotted_keys(value, f"{prefix}{key}.")
        else:
            yield prefix + key


def config_keys():
    """The keys of each command; each choice of a config group; and the keys that a choice adds."""
    dispatch(["validate", "--cfg", "job"])  # which registers the groups that come from dataclasses
    entries = {}
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        for command in COMMANDS:
            config = command.replace(" ", "_")
            values = OmegaConf.to_container(compose(config))
            usual = set(dotted_keys(values))
            entries[command] = sorted(usual)
            for path in sorted(config_folder().glob("*/*.yaml")):
                if path.parent.name in values:
                    choice = f"{path.parent.name}={path.stem}"
                    keys = set(dotted_keys(OmegaConf.to_container(compose(config, [choice]))))
                    entries[f"{command} {choice}"] = sorted(keys - usual)
    return entries


def extend_record():
    record = json.loads(RECORD.read_text("utf-8")) if RECORD.exists() else {"python": {}, "config": {}}
    for name, now in python_names().items():
        before = record["python"].get(name, now)
        record["python"][name] = now if keeps_working(before, now) else before
    for name, keys in config_keys().items():
        record["config"][name] = sorted({*keys, *record["config"].get(name, ())})
    sections = []
    for section, entries in record.items():
        lines = (f"  {json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries))
        sections.append(f' "{section}": {{\n' + ",\n".join(lines) + "\n }")
    RECORD.write_text("{\n" + ",\n".join(sections) + "\n}\n", "utf-8")


def keeps_working(before, now):
    """Whether every call that suited the parameters `before` means the same with those of `now`."""
    if FIELD in (before, now):
        return before == now
    positional = [p for p in (before[: before.index("*")] if "*" in before else before) if not p.startswith("*")]
    if now[: len(positional)] != positional:
        return False
    added = set(now) - set(before)
    return set(before) - {"*"} <= set(now) and all("=" in p or p.startswith("*") for p in added)


if __name__ == "__main__":
    extend_record()

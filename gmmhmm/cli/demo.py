"""`gmmhmm demo`"""

import os
import shlex
from pathlib import Path

from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig

from gmmhmm.cli import values
from gmmhmm.cli.main import dispatch
from gmmhmm.errors import UserError
from gmmhmm.jobs.lock import locked


def _show_and_run(command: str, **settings: object) -> None:
    arguments = [command, *(f"{key}={value}" for key, value in settings.items())]
    print(f"\n$ gmmhmm {shlex.join(arguments)}", flush=True)
    GlobalHydra.instance().clear()  # Hydra runs one application at a time
    dispatch(arguments)


def run(cfg: DictConfig) -> None:
    from gmmhmm.demo.synthesiser import require_espeak

    if cfg.sentences < 1 or not 0 <= cfg.seed < 2**31:
        raise UserError("sentences must be at least 1, and seed from 0 to 2147483647.")
    require_espeak()
    out = values.out_folder(cfg, "demo")
    with locked(out):
        _demonstrate(cfg, out)


def _demonstrate(cfg: DictConfig, out: Path) -> None:
    from gmmhmm.demo.spoken_commands import write_commands
    from gmmhmm.jobs.input_files import InputFiles
    from gmmhmm.jobs.run_folder import RunFolder

    trained = out / "run"
    decoded = out / "decoded"
    aligned = out / "aligned"
    folder = RunFolder(out, "demo", InputFiles({}))
    folder.claim_to_resume({"sentences": cfg.sentences, "seed": cfg.seed}, [out / "corpus", trained, decoded, aligned])
    print(
        "The speech in this demo is synthetic: eSpeak NG speaks commands in many voices. It is far easier than\n"
        "real speech, so the figures show that the tools work, not how well. Test voices are never trained on.",
        flush=True,
    )
    corpus = write_commands(out / "corpus", cfg.sentences, cfg.seed)
    cache = out / "cache"
    _show_and_run("train", data=corpus.train, lexicon=corpus.lexicon, recipe=cfg.last_stage, cache=cache, out=trained)
    _show_and_run("decode", model=trained, data=corpus.test, lm=corpus.text, cache=cache, out=decoded)
    _show_and_run("align", model=trained, data=corpus.test, out=aligned)
    print("\nWord and then phone boundaries, against the synthesiser's own times:", end="")
    _show_and_run("score", ref=corpus.true_words, hyp=aligned / "words.ctm", out=out / "word_boundaries.json")
    _show_and_run("score", ref=corpus.true_phones, hyp=aligned / "phones.ctm", out=out / "phone_boundaries.json")
    _say_where_to_look(corpus.test, trained, decoded, aligned)


def _say_where_to_look(test: Path, trained: Path, decoded: Path, aligned: Path) -> None:
    textgrid = min(aligned.rglob("*.TextGrid"))
    print(
        "\nWhere to look next:",
        f"  What was recognised  {decoded / 'hyp.txt'}",
        f"  An alignment         {textgrid}",
        f"    in Praat, with     {test / textgrid.relative_to(aligned).with_suffix('.wav')}",
        f"  Curves and pictures  tensorboard --logdir {shlex.quote(os.fspath(trained / 'tensorboard'))}",
        "  Your own speech      gmmhmm train data=FOLDER lexicon=english out=RUN",
        sep="\n",
    )

"""`gmmhmm decode`"""

from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cache import cache_folder
from gmmhmm.cli import inputs
from gmmhmm.cli.per_rank import run_on_devices
from gmmhmm.cli.summary import done_line, print_summary
from gmmhmm.runtime.settings import TrainerSettings


def run(cfg: DictConfig) -> None:
    run_on_devices(decode_rank, cfg, "decode")


def decode_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    from gmmhmm.cli.jobs import run_job
    from gmmhmm.jobs.decode import DecodeJob, DecodeSettings
    from gmmhmm.recognise.language import Language
    from gmmhmm.report.scoring import WordErrors

    settings = inputs.settings(cfg, DecodeSettings, "graph", "search", "phones", "nbest", "isolated", "lattices")
    lm, grammar, rule, encoding = (inputs.optional(cfg[key]) for key in ("lm", "grammar", "grammar_rule", "encoding"))
    language = Language(lm, grammar, cfg.lm_order, rule, cfg.grammar_depth, encoding)
    job = DecodeJob(inputs.model(cfg), inputs.corpus(cfg), out, language, settings, cache_folder(cfg.cache))
    job.claim_folder(language=language.digest())
    if report := run_job(job, trainer):
        dropped, partial = report["graph"]["dropped_word_count"], len(report["partial"])
        print_summary(
            report,
            out,
            done_line(report, "decoded"),
            str(WordErrors(**report["errors"])) if "errors" in report else "",
            f"Oracle WER of the lattices {report['oracle_wer']:.2f}%" if "oracle_wer" in report else "",
            f"Transcripts: {out / 'hyp.txt'}",
            f"Posteriors: {out / 'posteriors.txt'}" if settings.isolated else "",
            f"N-best lists: {out / 'nbest.txt'}" if settings.nbest else "",
            f"Lattices: {out / 'lattices'}" if settings.lattices else "",
            f"{dropped} words of the language model are not in the lexicon and were dropped." if dropped else "",
            f"{partial} utterances reached no final state, and give their best partial path." if partial else "",
        )

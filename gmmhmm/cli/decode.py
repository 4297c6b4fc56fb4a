"""`gmmhmm decode`"""

from pathlib import Path

from omegaconf import DictConfig

from gmmhmm.cache import cache_folder
from gmmhmm.cli import inputs, values
from gmmhmm.cli.per_rank import run_job, run_on_devices
from gmmhmm.cli.summary import ADDING_WORDS, done_line, guesses_line, print_summary
from gmmhmm.runtime.settings import TrainerSettings

_LONGEST_PAUSE_SECONDS = 3.0  # that may be left out without a word in the summary


def run(cfg: DictConfig) -> None:
    run_on_devices(decode_rank, cfg, "decode")


def decode_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    from gmmhmm.jobs.decode import DecodeJob, DecodeSettings, Format
    from gmmhmm.jobs.run_folder import RunFolder
    from gmmhmm.recognise.language import Language

    settings = values.record(cfg, DecodeSettings, "graph", "search", "phones", "nbest", "isolated", "lattices")
    formats = values.typed(cfg, "formats", tuple[Format, ...])
    language = Language(
        lm=values.text(cfg, "lm"),
        grammar=values.text(cfg, "grammar"),
        lm_order=cfg.lm_order,
        grammar_rule=values.text(cfg, "grammar_rule"),
        grammar_depth=cfg.grammar_depth,
        encoding=values.text(cfg, "encoding"),
    )
    model = inputs.model(cfg)
    corpus = inputs.corpus(cfg)
    folder = RunFolder(
        out, "decode", inputs.files(cfg, "model", "lexicon", "lm", "grammar", data=corpus), overwrite=cfg.overwrite
    )
    job = DecodeJob(model, corpus, folder, language, settings, cache_folder(cfg.cache), formats)
    job.claim_folder(language=language.digest())
    report = run_job(job, trainer)
    if report is None:
        return
    findings = report.findings
    lines = [done_line(report, job.done)]
    if findings.errors:
        lines.append(str(findings.errors))
    if findings.oracle_wer is not None:
        lines.append(f"Oracle WER of the lattices {findings.oracle_wer:.2f}%")
    lines.append(f"Transcripts: {out / 'hyp.txt'}")
    if formats:
        lines.append(f"Timed transcripts ({', '.join(formats)}): {out}")
    if settings.isolated:
        lines.append(f"Posteriors: {out / 'posteriors.txt'}")
    if settings.nbest:
        lines.append(f"N-best lists: {out / 'nbest.txt'}")
    if settings.lattices:
        lines.append(f"Lattices: {out / 'lattices'}")
    if findings.guesses_file:
        lines.append(guesses_line(findings.guessed_word_count, out / findings.guesses_file))
    if dropped := findings.graph["dropped_word_count"]:
        lines.append(f"{dropped} words of the language model are not in the lexicon and were dropped. {ADDING_WORDS}")
    if findings.partial:
        lines.append(f"{len(findings.partial)} utterances reached no final state, and give their best partial path.")
    left_out = [end - start for stretches in findings.non_speech.values() for start, end in stretches]
    if max(left_out, default=0) > _LONGEST_PAUSE_SECONDS:
        lines.append(
            f"{sum(left_out):.0f} s of {len(findings.non_speech)} utterances were taken for silence, noise or music. "
            "They are under `non_speech` in the report, and search.trim=false searches them too."
        )
    print_summary(report, out, lines)

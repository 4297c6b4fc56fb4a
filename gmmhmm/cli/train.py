"""`gmmhmm train`"""

from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from gmmhmm.acoustic.settings import TopologySettings
from gmmhmm.cache import cache_folder
from gmmhmm.cli import inputs, values
from gmmhmm.cli.per_rank import run_on_devices
from gmmhmm.cli.summary import print_summary
from gmmhmm.cli.workload import with_device_for_training
from gmmhmm.corpus.records import Corpus, texts_of
from gmmhmm.errors import UserError
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.questions import read_questions
from gmmhmm.lexicon.whole_words import whole_word_lexicon
from gmmhmm.progress import say
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.training.settings import TrainingSettings

if TYPE_CHECKING:
    from gmmhmm.acoustic.model import Model


def run(cfg: DictConfig) -> None:
    recipe = _settings(cfg).recipe  # a mistake shows at once
    inputs.word_settings(cfg)
    recipe.check_start(has_model=cfg.model is not None, has_labels=cfg.labels is not None)
    if cfg.lexicon is None and cfg.model is None and not recipe.whole_words:
        raise UserError("`gmmhmm train` needs lexicon=... (see `gmmhmm train --help`).")
    run_on_devices(train_rank, cfg, "train")


def train_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    settings = _settings(cfg)
    whole_words = settings.recipe.whole_words
    encoding = values.text(cfg, "encoding")
    corpus = inputs.corpus(cfg).transcribed()
    valid = None if cfg.valid is None else inputs.corpus(cfg, "valid").transcribed()
    model = None if cfg.model is None else _model(cfg, settings)
    lexicon = _lexicon(cfg, corpus, model, whole_words)
    labels = None if cfg.labels is None else inputs.labels(cfg, corpus, tier="words" if whole_words else "phones")
    questions = None if cfg.questions is None else read_questions(str(cfg.questions), lexicon.phones, encoding)

    # Only now, so that a mistake in the files need not wait for Lightning's import.
    from gmmhmm.jobs.train import train
    from gmmhmm.recognise.language import Language
    from gmmhmm.training.job import TrainingJob

    job = TrainingJob(
        settings=settings,
        trainer=with_device_for_training(trainer, corpus, settings.recipe),
        corpus=corpus,
        lexicon=lexicon,
        out=out,
        cache=cache_folder(cfg.cache),
        valid=valid,
        valid_language=Language(lm=values.text(cfg, "lm"), encoding=encoding),
        questions=questions,
        model=model,
        labels=labels,
        refine=values.typed(cfg, "refine", bool),
        word_settings=model.word_settings if model else inputs.word_settings(cfg),
    )
    report = train(job, inputs.files(cfg, "model", "lexicon", "lm", "questions", "labels", data=corpus, valid=valid))
    if report is None:
        return
    assert report.timings is not None
    counts = report.counts
    lines = [
        f"Trained on {counts['trained']} utterances ({counts['hours']:.2f} hours, {counts['speakers']} speakers) "
        f"in {report.timings['seconds']:.1f} s.",
        f"Model: {out / 'model'}",
        f"Curves: tensorboard --logdir {out / 'tensorboard'}",
    ]
    print_summary(report, out, lines, report.findings.unknown_words)


def _settings(cfg: DictConfig) -> TrainingSettings:
    return values.record(cfg, TrainingSettings, "recipe", "features", "topology", "seed", "trim", "augment")


def _model(cfg: DictConfig, settings: TrainingSettings) -> "Model":
    model = inputs.model(cfg, may_label_stress=False)
    if settings.features != FeatureSettings() or settings.topology != TopologySettings():
        raise UserError("model= brings its own features and topology. Leave out features.* and topology.*.")
    return model


def _lexicon(cfg: DictConfig, corpus: Corpus, model: "Model | None", whole_words: bool) -> Lexicon:
    texts = texts_of(corpus.utterances)
    if model:
        return model.lexicon.extended(texts, model.topology.phones)
    if not whole_words:
        return inputs.lexicon(cfg, texts, keep_stress=cfg.keep_stress)
    if cfg.lexicon is not None:
        say("lexicon= is not read: this recipe makes one unit of each word of the transcripts.")
    return whole_word_lexicon(texts)

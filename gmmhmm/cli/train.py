"""`gmmhmm train`"""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from gmmhmm.acoustic.settings import TopologySettings
from gmmhmm.audio.reading import audio_info
from gmmhmm.cache import cache_folder
from gmmhmm.cli import inputs
from gmmhmm.cli.per_rank import run_on_devices
from gmmhmm.cli.summary import print_summary
from gmmhmm.corpus.records import Corpus
from gmmhmm.errors import UserError, UtteranceError
from gmmhmm.features.settings import FeatureSettings
from gmmhmm.formats.intervals import Interval
from gmmhmm.formats.labels import read_labels
from gmmhmm.lexicon.lexicon import Lexicon
from gmmhmm.lexicon.questions import read_questions
from gmmhmm.lexicon.whole_words import whole_word_lexicon
from gmmhmm.progress import say
from gmmhmm.runtime.settings import TrainerSettings
from gmmhmm.training.settings import TrainingSettings

if TYPE_CHECKING:
    from gmmhmm.acoustic.model import Model


def _settings(cfg: DictConfig) -> TrainingSettings:
    return inputs.settings(cfg, TrainingSettings, "recipe", "features", "topology", "seed")


def run(cfg: DictConfig) -> None:
    recipe = _settings(cfg).recipe  # a mistake shows at once
    recipe.check_start(cfg.model is not None, cfg.labels is not None)
    if cfg.lexicon is None and cfg.model is None and not recipe.whole_words:
        raise UserError("`gmmhmm train` needs lexicon=... (see `gmmhmm train --help`).")
    run_on_devices(train_rank, cfg, "train")


def _model(cfg: DictConfig, settings: TrainingSettings) -> "Model":
    model = inputs.model(cfg)
    if (settings.features, settings.topology) != (FeatureSettings(), TopologySettings()):
        raise UserError("model= brings its own features and topology. Leave out features.* and topology.*.")
    return model


def _lexicon(cfg: DictConfig, corpus: Corpus, model: "Model | None", whole_words: bool) -> Lexicon:
    texts = [utterance.text or "" for utterance in corpus.utterances]
    if model:
        return model.lexicon.extended(texts, model.topology.phones)
    if not whole_words:
        return inputs.lexicon(cfg, texts, cfg.keep_stress)
    if cfg.lexicon is not None:
        say("lexicon= is not read: this recipe makes one unit of each word of the transcripts.")
    return whole_word_lexicon(texts)


def _labels(cfg: DictConfig, corpus: Corpus, whole_words: bool) -> dict[str, list[Interval]]:
    rate = 16000  # TIMIT's files count the samples of their audio
    for utterance in corpus.utterances:
        with suppress(UtteranceError):
            rate = audio_info(utterance).rate
            break
    return read_labels(str(cfg.labels), inputs.optional(cfg.encoding), "words" if whole_words else "phones", rate)


def train_rank(cfg: DictConfig, out: Path, trainer: TrainerSettings) -> None:
    corpus = inputs.corpus(cfg).transcribed()
    valid = inputs.corpus(cfg, "valid").transcribed() if cfg.valid is not None else None
    settings = _settings(cfg)
    model = _model(cfg, settings) if cfg.model is not None else None
    lexicon = _lexicon(cfg, corpus, model, settings.recipe.whole_words)
    labels = _labels(cfg, corpus, settings.recipe.whole_words) if cfg.labels is not None else None
    encoding = inputs.optional(cfg.encoding)
    questions = read_questions(str(cfg.questions), lexicon.phones, encoding) if cfg.questions is not None else None

    from gmmhmm.jobs.train import train
    from gmmhmm.recognise.language import Language
    from gmmhmm.training.job import TrainingJob

    language = Language(inputs.optional(cfg.lm), encoding=encoding)
    report = train(
        TrainingJob(
            settings, trainer, corpus, lexicon, out, cache_folder(cfg.cache), valid, language, questions, model, labels
        )
    )
    if report:
        counts = report["counts"]
        print_summary(
            report,
            out,
            f"Trained on {counts['trained']} utterances ({counts['hours']:.2f} hours, {counts['speakers']} speakers) "
            f"in {report['timings']['seconds']:.1f} s.",
            f"Model: {out / 'model'}",
            f"Curves: tensorboard --logdir {out / 'tensorboard'}",
        )

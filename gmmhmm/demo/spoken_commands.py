"""A corpus of spoken commands in many synthetic voices, with a lexicon and the true times."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from gmmhmm import atomic
from gmmhmm.demo.synthesiser import Speech, Voice, speak
from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.formats.intervals import Segment
from gmmhmm.progress import progress_bar

# Variants of eSpeak NG's voice for American English.
_TRAINING_VOICES = (
    "m1", "m2", "m3", "m5", "m6", "m7", "f1", "f2", "f4", "f5", "Alex", "Alicia", "Andy", "Annie", "Denis", "Gene",
    "Lee", "Mario", "Michael", "adam", "anika", "antonio", "aunty", "belinda", "boris", "ed", "iven", "john",
    "max", "michel", "norbert", "paul", "quincy", "rob", "steph", "travis",
)  # fmt: skip
_TEST_VOICES = ("m4", "m8", "f3", "Andrea", "Hugo", "linda", "robert", "victor")

# A slot is a choice of words. No phrase is one that eSpeak says as a single word.
_NUMBER = "two|three|four|five|six|seven|eight|nine|ten|eleven|fifteen|twenty|thirty|fifty"
_ROOM = "kitchen|bedroom|garden|office|garage"
_COMMANDS = (
    ("turn|switch", "the", _ROOM, "light|heating|radio|fan", "on|off|up|down"),
    ("open|close|lock", "the", _ROOM, "door|window"),
    ("set|start", "my", "timer|alarm", "for", _NUMBER, "seconds|minutes|hours"),
    ("play|pause|stop", "some|that", "music|jazz|news", "please|now"),
    ("call|message", "mother|father|george|susan|peter", "today|tomorrow|again"),
    ("move|go", "left|right|forward|back", _NUMBER, "steps|metres"),
)

_MAX_COMMANDS_IN_SENTENCE = 2

# The least and the greatest value of what is drawn for each voice, and then for each sentence.
_PITCHES = (35, 65)
_LOG10_SIGNAL_TO_NOISE = (1.25, 1.75)  # of amplitudes, so 25 to 35 dB
_WORDS_A_MINUTE = (140, 190)
_MARGIN_SECONDS = (0.15, 0.35)


@dataclass(frozen=True)
class CommandCorpus:
    """Where the parts of the corpus are."""

    train: Path  # MFA-style folders, one for each voice
    test: Path
    lexicon: Path
    text: Path  # the training transcripts
    true_words: Path  # CTM files for the test utterances
    true_phones: Path


def write_commands(folder: Path, sentences: int, seed: int) -> CommandCorpus:
    """Write a corpus with `sentences` for each voice. One that is there already is kept, so that a run can resume."""
    corpus = CommandCorpus(
        train=folder / "train",
        test=folder / "test",
        lexicon=folder / "lexicon.txt",
        text=folder / "text.txt",
        true_words=folder / "true_words.ctm",
        true_phones=folder / "true_phones.ctm",
    )
    if corpus.lexicon.exists():
        return corpus

    random = np.random.RandomState(seed)
    lexicon_lines: set[str] = set()
    lines: dict[Path, list[str]] = {corpus.text: [], corpus.true_words: [], corpus.true_phones: []}
    with progress_bar("speaking", len(_TRAINING_VOICES) + len(_TEST_VOICES), "voice") as bar:
        for variant in _TRAINING_VOICES:
            for speech in _record_voice(corpus.train, variant, sentences, random).values():
                lexicon_lines |= _lexicon_lines(speech)
                lines[corpus.text].append(_transcript(speech))
            bar.update()
        for variant in _TEST_VOICES:
            for name, speech in _record_voice(corpus.test, variant, sentences, random).items():
                for path, tier in ((corpus.true_words, speech.words), (corpus.true_phones, speech.phones)):
                    segments = (Segment(item.label, item.start, item.end, confidence=1.0) for item in tier)
                    lines[path].append(ctm_lines(name, segments))
            bar.update()

    for path, file_lines in lines.items():
        atomic.write_text(path, "".join(file_lines))
    atomic.write_text(corpus.lexicon, "".join(sorted(lexicon_lines)))  # last, so it marks a whole corpus
    return corpus


def _record_voice(folder: Path, variant: str, sentences: int, random: np.random.RandomState) -> dict[str, Speech]:
    """One voice's utterances by ID, written with a little noise, since no microphone is silent."""
    (folder / variant).mkdir(parents=True, exist_ok=True)
    pitch = _draw_integer(_PITCHES, random)
    noise_to_signal = 10 ** -random.uniform(*_LOG10_SIGNAL_TO_NOISE)
    utterances = {}
    for number in range(sentences):
        speed = _draw_integer(_WORDS_A_MINUTE, random)
        sentence = _draw_sentence(random)
        margin = random.uniform(*_MARGIN_SECONDS)
        speech = speak(sentence, Voice(name=f"en-us+{variant}", speed=speed, pitch=pitch), margin=margin)
        noise = random.normal(scale=noise_to_signal * speech.samples.std(), size=len(speech.samples))
        samples = (speech.samples + noise).clip(-1, 1)

        utterance_id = f"{variant}/{number:03}"
        with atomic.replacing(folder / f"{utterance_id}.wav") as scratch:
            soundfile.write(scratch, samples, speech.rate, subtype="PCM_16", format="WAV")
        atomic.write_text(folder / f"{utterance_id}.lab", _transcript(speech))
        utterances[utterance_id] = speech
    return utterances


def _draw_integer(bounds: tuple[int, int], random: np.random.RandomState) -> int:
    least, greatest = bounds
    return random.randint(least, greatest + 1)


def _draw_sentence(random: np.random.RandomState) -> str:
    """Commands with a comma, and so a pause, between them."""
    command_count = _draw_integer((1, _MAX_COMMANDS_IN_SENTENCE), random)
    commands = []
    for index in random.randint(len(_COMMANDS), size=command_count):
        words = [random.choice(slot.split("|")) for slot in _COMMANDS[index]]
        commands.append(" ".join(words))
    return ", ".join(commands)


def _transcript(speech: Speech) -> str:
    return " ".join(word.label for word in speech.words) + "\n"


def _lexicon_lines(speech: Speech) -> set[str]:
    """Each word with the phones that it was spoken with."""
    lines = set()
    for word in speech.words:
        phones = " ".join(phone.label for phone in speech.phones if word.start <= phone.start < word.end)
        lines.add(f"{word.label}\t{phones}\n")
    return lines

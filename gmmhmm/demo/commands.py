"""A corpus of spoken commands in many synthetic voices, with a lexicon and the true times."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from gmmhmm import atomic
from gmmhmm.demo.synthesiser import Speech, Voice, speak
from gmmhmm.formats.ctm import ctm_lines
from gmmhmm.progress import progress_bar

_TRAINING_VOICES = (
    *("m1", "m2", "m3", "m5", "m6", "m7", "f1", "f2", "f4", "f5", "Alex", "Alicia", "Andy", "Annie", "Denis", "Gene"),
    *("Lee", "Mario", "Michael", "adam", "anika", "antonio", "aunty", "belinda", "boris", "ed", "iven", "john"),
    *("max", "michel", "norbert", "paul", "quincy", "rob", "steph", "travis"),
)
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


@dataclass(frozen=True)
class CommandCorpus:
    train: Path  # MFA-style folders, one for each voice
    test: Path
    lexicon: Path
    text: Path  # the training transcripts
    true_words: Path  # CTM files for the test utterances
    true_phones: Path


def _sentence(random: np.random.RandomState) -> str:
    commands = [_COMMANDS[number] for number in random.randint(len(_COMMANDS), size=random.randint(1, 3))]
    return ", ".join(" ".join(random.choice(slot.split("|")) for slot in command) for command in commands)


def _record(folder: Path, variant: str, sentences: int, random: np.random.RandomState) -> dict[str, Speech]:
    """One voice's utterances by ID, written with a little noise, since no microphone is silent."""
    (folder / variant).mkdir(parents=True, exist_ok=True)
    pitch, noise, spoken = random.randint(35, 66), 10 ** -random.uniform(1.25, 1.75), {}
    for number in range(sentences):
        name, voice = f"{variant}/{number:03}", Voice(f"en-us+{variant}", random.randint(140, 191), pitch)
        speech = spoken[name] = speak(_sentence(random), voice, margin=random.uniform(0.15, 0.35))
        samples = speech.samples + random.normal(0, noise * speech.samples.std(), len(speech.samples))
        with atomic.replacing(folder / f"{name}.wav") as scratch:
            soundfile.write(scratch, samples.clip(-1, 1), speech.rate, "PCM_16", format="WAV")
        atomic.write_text(folder / f"{name}.lab", _transcript(speech))
    return spoken


def _transcript(speech: Speech) -> str:
    return " ".join(word.label for word in speech.words) + "\n"


def _lexicon_lines(speech: Speech) -> set[str]:
    def phones(start: float, end: float) -> str:
        return " ".join(phone.label for phone in speech.phones if start <= phone.start < end)

    return {f"{word.label}\t{phones(word.start, word.end)}\n" for word in speech.words}


def write_commands(folder: Path, sentences: int, seed: int) -> CommandCorpus:
    """`sentences` for each voice. A corpus that is there already is kept, so that a run on it can resume."""
    names = ("train", "test", "lexicon.txt", "text.txt", "true_words.ctm", "true_phones.ctm")
    corpus = CommandCorpus(*(folder / name for name in names))
    if corpus.lexicon.exists():
        return corpus
    random = np.random.RandomState(seed)
    lexicon: set[str] = set()
    lines: dict[Path, list[str]] = {corpus.text: [], corpus.true_words: [], corpus.true_phones: []}
    with progress_bar("speaking", len(_TRAINING_VOICES) + len(_TEST_VOICES), "voice") as bar:
        for part, variants in ((corpus.train, _TRAINING_VOICES), (corpus.test, _TEST_VOICES)):
            for variant in variants:
                for name, speech in _record(part, variant, sentences, random).items():
                    if part == corpus.train:
                        lexicon |= _lexicon_lines(speech)
                        lines[corpus.text].append(_transcript(speech))
                        continue
                    for path, tier in ((corpus.true_words, speech.words), (corpus.true_phones, speech.phones)):
                        lines[path].append(ctm_lines(name, ((i.label, i.start, i.end, 1.0) for i in tier)))
                bar.update()
    for path, own in lines.items():
        atomic.write_text(path, "".join(own))
    atomic.write_text(corpus.lexicon, "".join(sorted(lexicon)))  # last, so it marks a whole corpus
    return corpus

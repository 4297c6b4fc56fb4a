"""The folder `my_recordings` of the README and the first tutorial, spoken by eSpeak NG.

python -m tests.english_recordings FOLDER
"""

import sys
from pathlib import Path

import soundfile

from gmmhmm.demo import Voice, speak

RECORDINGS = {
    "ann/story.wav": ("en-us+f3", "My aunt Siobhan moved to Quibbleton in 1984, and opened a small shop by the river."),
    "bob/visit.mp3": ("en-us", "We went to see her last summer. She showed us the garden, and we stayed for 3 weeks."),
}


def write_english_recordings(folder):
    for name, (voice, text) in RECORDINGS.items():
        path = folder / name
        path.parent.mkdir(parents=True)
        speech = speak(text, Voice(voice))
        soundfile.write(path, speech.samples, speech.rate)
        path.with_suffix(".txt").write_text(text)


if __name__ == "__main__":
    write_english_recordings(Path(sys.argv[1]))

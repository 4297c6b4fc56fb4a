"""Classify vowels by their formants, with a Gaussian mixture for each vowel and Bayes' rule.

The vowels are synthetic: eSpeak NG says ten words in many voices, and linear prediction measures the first three
formants in the middle of each vowel. The test voices are not among the training voices. Needs the `demo` extra.
"""

import numpy as np

import gmmhmm
from gmmhmm.demo import Voice, speak

WORDS = ("heed", "hid", "head", "had", "hod", "hawed", "hood", "who'd", "hud", "heard")
TRAINING_VOICES = ("m1", "m3", "m5", "m7", "f1", "f3", "f5")
TEST_VOICES = ("m2", "m4", "m6", "f2", "f4")
RATE, ORDER, WINDOW = 10_000, 12, 400  # 40 ms


def formants(samples: np.ndarray) -> np.ndarray:
    """The three lowest sharp resonances of an all-pole fit, in hertz."""
    windowed = (samples[1:] - 0.97 * samples[:-1]) * np.hamming(len(samples) - 1)
    lags = np.correlate(windowed, windowed, "full")[len(windowed) - 1 :][: ORDER + 1]
    toeplitz = lags[np.abs(np.subtract.outer(np.arange(ORDER), np.arange(ORDER)))]
    poles = np.roots(np.append(1, -np.linalg.solve(toeplitz, lags[1:])))
    hertz, bandwidths = np.angle(poles) * RATE / (2 * np.pi), -np.log(np.abs(poles)) * RATE / np.pi
    return np.sort(hertz[(hertz > 200) & (bandwidths < 500)])[:3]


def measure(variants: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Log formants [tokens, 3], and each token's word."""
    rows, labels = [], []
    for voice in (Voice(f"en-us+{variant}", pitch=pitch) for variant in variants for pitch in (20, 35, 50, 65)):
        for label, word in enumerate(WORDS):
            speech = speak(word, voice)
            vowel, samples = speech.phones[1], gmmhmm.convert_audio(speech.samples, speech.rate, RATE).samples
            first = round((vowel.start + vowel.end) / 2 * RATE) - WINDOW // 2
            if len(found := formants(samples[first : first + WINDOW].astype(float))) == 3:
                rows.append(np.log(found))
                labels.append(label)
    return np.array(rows), np.array(labels)


def main() -> dict[str, float]:
    (train, train_labels), (test, test_labels) = measure(TRAINING_VOICES), measure(TEST_VOICES)
    print(f"{len(train)} synthetic vowels for training, and {len(test)} of other voices for testing")
    log_priors, results = np.log(np.bincount(train_labels) / len(train)), {}
    for components, covariance in ((1, "diag"), (1, "full"), (2, "full")):
        models = [
            gmmhmm.GMM(components, covariance, variance_floor=0.05).fit(train[train_labels == label])
            for label in range(len(WORDS))
        ]
        guesses = (np.stack([model.score_samples(test) for model in models], 1) + log_priors).argmax(1)
        name = f"{components} {covariance}"
        results[name] = float((guesses == test_labels).mean())
        print(f"{name} for each vowel: {results[name]:.1%} right")
    return results


if __name__ == "__main__":
    main()

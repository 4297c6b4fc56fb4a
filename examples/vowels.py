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
PITCHES = (20, 35, 50, 65)

RATE = 10_000
WINDOW_SAMPLES = 400  # 40 ms
PREEMPHASIS = 0.97
LPC_ORDER = 12
FORMANT_COUNT = 3
MIN_FORMANT_HZ = 200
MAX_BANDWIDTH_HZ = 500


def formants(samples: np.ndarray) -> np.ndarray:
    """The three lowest sharp resonances of an all-pole fit, in hertz. There may be fewer."""
    emphasised = samples[1:] - PREEMPHASIS * samples[:-1]
    windowed = emphasised * np.hamming(len(emphasised))

    # Linear prediction by the autocorrelation method.
    zero_lag = len(windowed) - 1
    autocorrelation = np.correlate(windowed, windowed, mode="full")[zero_lag : zero_lag + LPC_ORDER + 1]
    lags = np.abs(np.subtract.outer(np.arange(LPC_ORDER), np.arange(LPC_ORDER)))
    coefficients = np.linalg.solve(autocorrelation[lags], autocorrelation[1:])

    poles = np.roots(np.append(1, -coefficients))
    frequencies = np.angle(poles) * RATE / (2 * np.pi)
    bandwidths = -np.log(np.abs(poles)) * RATE / np.pi
    is_formant = (frequencies > MIN_FORMANT_HZ) & (bandwidths < MAX_BANDWIDTH_HZ)
    return np.sort(frequencies[is_formant])[:FORMANT_COUNT]


def middle_of_vowel(word: str, voice: Voice) -> np.ndarray:
    """A window of samples from the middle of the word's second phone."""
    speech = speak(word, voice)
    vowel = speech.phones[1]
    samples = gmmhmm.convert_audio(speech.samples, source_rate=speech.rate, rate=RATE).samples
    middle = round((vowel.start + vowel.end) / 2 * RATE)
    start = middle - WINDOW_SAMPLES // 2
    return samples[start : start + WINDOW_SAMPLES].astype(float)


def measure(variants: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Log formants [tokens, 3], and the index of each token's word [tokens]."""
    voices = [Voice(f"en-us+{variant}", pitch=pitch) for variant in variants for pitch in PITCHES]
    features = []
    labels = []
    for voice in voices:
        for label, word in enumerate(WORDS):
            frequencies = formants(middle_of_vowel(word, voice))
            if len(frequencies) == FORMANT_COUNT:
                features.append(np.log(frequencies))
                labels.append(label)
    return np.array(features), np.array(labels)


def main() -> dict[str, float]:
    """Print and return the accuracy of each kind of mixture."""
    train, train_labels = measure(TRAINING_VOICES)
    test, test_labels = measure(TEST_VOICES)
    print(f"{len(train)} synthetic vowels for training, and {len(test)} of other voices for testing")

    log_priors = np.log(np.bincount(train_labels) / len(train))
    accuracies = {}
    for components, covariance in ((1, "diag"), (1, "full"), (2, "full")):
        models = [
            gmmhmm.GMM(components, covariance, variance_floor=0.05).fit(train[train_labels == label])
            for label in range(len(WORDS))
        ]
        log_likelihoods = np.stack([model.score_samples(test) for model in models], axis=1)
        predicted = (log_likelihoods + log_priors).argmax(axis=1)
        name = f"{components} {covariance}"
        accuracies[name] = float((predicted == test_labels).mean())
        print(f"{name} for each vowel: {accuracies[name]:.1%} right")
    return accuracies


if __name__ == "__main__":
    main()

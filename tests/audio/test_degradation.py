"""Each simulation is measured as an acoustician would measure the real thing."""

import numpy as np
import pytest

from gmmhmm.audio.degradation import ColouredNoise, Hum, Room, Telephone, babble, with_noise

RATE = 16000


def decibels(power):
    return 10 * np.log10(power)


def band_power(samples, low, high, rate=RATE):
    hertz = np.fft.rfftfreq(len(samples), 1 / rate)
    return np.mean(abs(np.fft.rfft(samples)[(hertz >= low) & (hertz < high)]) ** 2)


def tone(hertz, rate=RATE):
    return np.sin(2 * np.pi * hertz * np.arange(rate) / rate)


@pytest.mark.parametrize(("decay", "direct_db", "rate"), [(0.2, 9.0, 16000), (0.9, -5.0, 8000)])
def test_a_room_has_its_decay_time_and_its_ratio_and_delays_nothing(decay, direct_db, rate):
    click = np.zeros(2 * rate)
    click[100] = 1
    heard = Room(decay, decay, direct_db, gap_seconds=0.004, seed=0).apply(click, rate)
    assert len(heard) == len(click)
    np.testing.assert_allclose(heard[:120], click[:120], atol=1e-9)
    echo = heard[101:] ** 2
    assert decibels(1 / echo.sum()) == pytest.approx(direct_db)
    remaining = decibels(np.cumsum(echo[::-1])[::-1] / echo.sum() + 1e-30)  # Schroeder's integral
    twenty_db_seconds = np.count_nonzero((remaining < -5) & (remaining > -25)) / rate
    assert 3 * twenty_db_seconds == pytest.approx(decay, rel=0.1)


def test_treble_dies_sooner():
    response = Room(1.0, 0.5, 0.0, gap_seconds=0.004, seed=0).response(RATE)
    early, late = response[100:1700], response[3200:4800]
    tilts = [decibels(band_power(part, 100, 1000) / band_power(part, 5000, 8000)) for part in (early, late)]
    assert tilts[1] - tilts[0] > 6


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_a_telephone_keeps_its_band_in_phase_with_the_noise_of_eight_bits(rate):
    line = Telephone(low_hz=300, high_hz=3000, order=12)
    middle = slice(rate // 4, -rate // 4)
    error = (line.apply(tone(1013, rate) + tone(100, rate) + tone(3950, rate) / 2, rate) - tone(1013, rate))[middle]
    assert 30 < decibels(0.5 / error.var()) < 50


def test_a_telephone_leaves_nothing_above_four_kilohertz():
    heard = Telephone(100, 3900, order=4).apply(np.random.default_rng(0).normal(size=RATE), RATE) * np.hanning(RATE)
    assert decibels(band_power(heard, 500, 3000) / band_power(heard, 4500, 8000)) > 60


@pytest.mark.parametrize("exponent", [0.0, 1.0, 2.0])
def test_coloured_noise_falls_by_three_decibels_an_octave_for_each_power(exponent):
    noise = ColouredNoise(exponent).samples(5 * RATE + 1, RATE, np.random.default_rng(0))
    assert len(noise) == 5 * RATE + 1
    two_octaves = decibels(band_power(noise, 500, 1000) / band_power(noise, 2000, 4000))
    assert two_octaves == pytest.approx(6 * exponent, abs=0.5)


def test_hum_is_the_harmonics_of_the_mains():
    spectrum = abs(np.fft.rfft(Hum(60, exponent=2.0).samples(2 * RATE, RATE, np.random.default_rng(0))))
    assert (np.flatnonzero(spectrum > 1e-6) / 2).tolist() == list(range(60, 1201, 60))
    assert spectrum[120] / spectrum[360] == pytest.approx(3)


def test_babble_has_each_voice_equally_loud():
    mixed = babble([tone(200)[:800], 0.01 * tone(700), np.zeros(50)], 2 * RATE, np.random.default_rng(0))
    assert band_power(mixed, 199, 201) == pytest.approx(band_power(mixed, 699, 701))
    assert mixed.var() == pytest.approx(2)


def test_pauses_do_not_count_towards_the_level_of_speech():
    speech = np.concatenate([tone(500), np.zeros(9 * RATE)])
    noise = np.random.default_rng(0).normal(size=len(speech))
    assert decibels(0.5 / (with_noise(speech, noise, 12.0, RATE) - speech).var()) == pytest.approx(12)
    assert with_noise(speech, 0 * noise, 12.0, RATE) is speech

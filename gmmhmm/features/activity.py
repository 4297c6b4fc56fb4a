"""Finding the speech in a recording from its cepstra alone, with no model.

Speech changes its spectrum a few times a second. A stretch that does not, such as zeros, hiss or hum, is *steady*. One
that changes but lies far below the speech, such as breathing in a pause, is *faint*. Long stretches of either are
left out, apart from a margin, so that all later steps see a recording as if it had been trimmed by hand.
"""

from dataclasses import dataclass

import numpy as np

from gmmhmm.features.settings import FeatureSettings
from gmmhmm.kernels.windows import moving_mean, true_runs
from gmmhmm.lazy import cached_property

# Modulation is the change of the log mel spectrum between these two time scales, which bracket a syllable.
_PHONE_SECONDS = 0.07
_SYLLABLES_SECONDS = 0.4
_FAST_SECONDS = 0.05
_COARSE_CEPSTRA = 6  # higher ones follow pitch and noise
_STEADY_WINDOW_SECONDS = 0.2
_STEADY = 0.3  # noise has a modulation of 0.1 to 0.2; speech has 1 to 3, or 0.5 under noise as loud as itself

_ONSET_SECONDS = 0.03
_SHORTEST_BEAT_SECONDS = 0.35
_RHYTHM_SECONDS = 6.0

_PEAK_SECONDS = 0.15  # the speech's peak is the level that it keeps up for so long, so that a click is not the peak
_PEAK_SHARE = 0.02  # or in a long recording, for this share of the time
# A frame is faint from the first of these depths below the peak, unless the shape of its spectrum is modulated like
# that of a distant voice. The deeper it lies, the more modulation that takes.
_FAINT_DB = (24.0, 40.0)
_SPEECH_LIKE = (0.7, 1.0)
_SHAPE_WINDOW_SECONDS = 1.0
_MIN_WORD_SECONDS = 0.1
_SOFT_DB = 12.0  # below the peak
_MIN_SOFT_SECONDS = 1.5

_MARGIN_SECONDS = 0.2  # of a pause that stays on each side of the speech, for its weak beginnings and ends
_FOREIGN_MARGIN_SECONDS = 0.08
_MIN_CUT_SECONDS = 0.5
_LOUDER_THAN_PAUSES_DB = 10.0  # a stretch that is so much above the pauses of the speech is a sound of its own
_UNLIKE_PAUSES_DB = 15.0  # and so is one whose spectrum differs so much from theirs
_MIN_SOUND_SECONDS = 2.0  # which is left out only if it is longer than a drawn-out phone
_MIN_SPEECH_SECONDS = 0.25  # and only beside speech; otherwise it is what was meant, such as a held vowel
_STEP_SECONDS = 0.6  # for which a step in the level counts as a change
_REACH_SECONDS = 1.5  # within which the true end of a sound is sought
_MOST_ODDS = 10.0  # in nats, that one frame may give in that search

_DECIBELS_PER_NAT = 10 / np.log(10)
_NOTHING = slice(0, 0)


@dataclass(frozen=True, eq=False)
class Activity:
    """The level and the modulation of one recording's frames, and what follows from them."""

    cepstra: np.ndarray  # [frames, cepstra], not normalised
    settings: FeatureSettings

    @property
    def is_steady(self) -> bool:
        """Whether nothing at all happens in the recording."""
        return not self._changing.any()

    @cached_property
    def shape_modulation(self) -> np.ndarray:
        """Of each frame, in nats: the modulation without that of the level, which any click or drum has."""
        _, of_shape = self._squared_change
        return np.sqrt(of_shape)

    def speech(self) -> np.ndarray:
        """Whether each frame is to be kept. If nothing stands out as speech, all are."""
        kept = np.ones(len(self.cepstra), bool)
        if self.is_steady:
            return kept
        active = self._active()
        if not active.any():
            return kept
        for stretch in true_runs(~active, min_length=self.frames(_MIN_CUT_SECONDS)):
            kept[self._to_leave_out(stretch, active)] = False
        return kept

    def soft_stretches(self, is_kept: np.ndarray) -> list[slice]:
        """Long stretches well below the peak in which something lively was left out: a distant voice, perhaps."""
        lively_but_cut = self._changing & ~is_kept
        if np.count_nonzero(lively_but_cut) < self.frames(_MIN_CUT_SECONDS):
            return []
        is_soft = self._level < self._peak_level() - _SOFT_DB
        # Each ends a little before the louder speech does, whose own weak ends would pass for the voice.
        is_soft = moving_mean(is_soft, self.frames(_SYLLABLES_SECONDS)) > 0.99
        return [
            stretch
            for stretch in true_runs(is_soft, min_length=self.frames(_MIN_SOFT_SECONDS))
            if np.count_nonzero(lively_but_cut[stretch]) >= self.frames(_MIN_CUT_SECONDS)
        ]

    def syllabic_ratio(self, window_seconds: float) -> np.ndarray:
        """About each frame, the power of the changes at the pace of syllables over that of faster ones."""
        coarse = self._coarse_cepstra
        fast = ((coarse - moving_mean(coarse, self.frames(_FAST_SECONDS))) ** 2).sum(1)
        of_level, of_shape = self._squared_change
        width = self.frames(window_seconds)
        return moving_mean(of_level + of_shape, width) / moving_mean(fast, width).clip(min=1e-9)

    def rhythm(self) -> np.ndarray:
        """For each frame, how strongly the changes in its block of some seconds repeat: their highest autocorrelation.

        Chance gives a short block a higher peak, so its figure is lowered to match.
        """
        slow = moving_mean(self.cepstra, self.frames(_SYLLABLES_SECONDS))
        change = moving_mean(self.cepstra, self.frames(_ONSET_SECONDS)) - slow
        block_frames = self.frames(_RHYTHM_SECONDS)
        by_block = []
        for block in np.array_split(change, max(1, len(change) // block_frames)):
            standard = (block - block.mean(0)) / block.std(0).clip(min=1e-6)
            power = np.abs(np.fft.rfft(standard, 2 * len(block), axis=0)) ** 2
            autocorrelation = np.fft.irfft(power.sum(1)) / standard.size
            peak = autocorrelation[self.frames(_SHORTEST_BEAT_SECONDS) : len(block) // 2].max(initial=0)
            by_block.append(np.full(len(block), peak * min(1, np.sqrt(len(block) / block_frames))))
        return np.concatenate(by_block)

    def is_loud(self, stretch: slice, is_speech: np.ndarray) -> bool:
        """Whether a stretch is a sound of its own, and not the background that the speech's pauses have too."""
        return bool(np.median(self._level[stretch]) > self._pause_level(is_speech) + _LOUDER_THAN_PAUSES_DB)

    def without_margins(self, pause: slice, margin_seconds: float = _MARGIN_SECONDS) -> slice:
        """What to leave out of a pause: all but a margin on each side that has speech."""
        margin = self.frames(margin_seconds)
        first = pause.start + margin if pause.start > 0 else 0
        end = pause.stop - margin if pause.stop < len(self.cepstra) else pause.stop
        return slice(first, end) if end - first >= self.frames(_MIN_CUT_SECONDS) else _NOTHING

    def frames(self, seconds: float) -> int:
        """So many seconds as a number of frames."""
        return max(1, round(seconds / self.settings.seconds_per_frame))

    @cached_property
    def _coarse_cepstra(self) -> np.ndarray:
        """Scaled so that a change of 1 is one nat in the typical mel band."""
        settings = self.settings
        count = min(_COARSE_CEPSTRA, settings.cepstra)
        scale = np.full(count, np.sqrt(settings.mel_bins), np.float32)
        if settings.lifter:
            scale *= 1 + settings.lifter / 2 * np.sin(np.pi * np.arange(count) / settings.lifter)
        if settings.energy:
            scale[0] = 1
        return self.cepstra[:, :count] / scale

    @cached_property
    def _envelope(self) -> np.ndarray:
        return moving_mean(self._coarse_cepstra, self.frames(_PHONE_SECONDS))

    @cached_property
    def _level(self) -> np.ndarray:
        """Of each frame, in decibels."""
        return self._envelope[:, 0] * _DECIBELS_PER_NAT

    @cached_property
    def _squared_change(self) -> tuple[np.ndarray, np.ndarray]:
        """At each frame, of the level and of the spectrum's shape."""
        change = self._envelope - moving_mean(self._envelope, self.frames(_SYLLABLES_SECONDS))
        return change[:, 0] ** 2, np.einsum("tc,tc->t", change[:, 1:], change[:, 1:])

    @cached_property
    def _changing(self) -> np.ndarray:
        of_level, of_shape = self._squared_change
        return moving_mean(of_level + of_shape, self.frames(_STEADY_WINDOW_SECONDS)) > _STEADY**2

    def _active(self) -> np.ndarray:
        """The frames that are neither steady nor faint, nor part of a blip on its own in a long pause."""
        depth = self._peak_level() - self._level
        is_faint = depth > _FAINT_DB[0]
        shape_modulation = moving_mean(self.shape_modulation, self.frames(_SHAPE_WINDOW_SECONDS))
        is_distant_voice = shape_modulation > np.interp(depth, _FAINT_DB, _SPEECH_LIKE)
        active = self._changing & (~is_faint | is_distant_voice)

        in_long_pause = np.zeros_like(active)
        for pause in true_runs(~active, min_length=self.frames(_MIN_CUT_SECONDS + 2 * _MARGIN_SECONDS)):
            in_long_pause[pause] = True
        for island in true_runs(~in_long_pause):
            is_short_word = np.count_nonzero(active[island] & ~is_faint[island]) >= self.frames(_MIN_WORD_SECONDS)
            is_distant_phrase = np.count_nonzero(active[island]) >= self.frames(_SHAPE_WINDOW_SECONDS)
            if not is_short_word and not is_distant_phrase:
                active[island] = False
        return active

    def _peak_level(self) -> float:
        levels = np.sort(self._level[self._changing])[::-1]
        shortest = min(self.frames(_PEAK_SECONDS), len(levels)) - 1
        loud_frames = np.count_nonzero(levels > levels[shortest] - _FAINT_DB[0])
        return float(levels[max(shortest, int(_PEAK_SHARE * loud_frames))])

    def _to_leave_out(self, stretch: slice, active: np.ndarray) -> slice:
        """Of a stretch with no speech. The background of the speech itself leaves the widest margin."""
        if stretch.stop - stretch.start < self.frames(_MIN_SOUND_SECONDS):
            return _NOTHING if self.is_loud(stretch, active) else self.without_margins(stretch)
        # A sound's own beginning and end are changes too, so speech counts only at some distance from any pause.
        is_speech = active & (moving_mean(active, self.frames(2 * _STEP_SECONDS)) > 0.99)
        if is_speech.sum() < self.frames(_MIN_SPEECH_SECONDS):
            return _NOTHING if self.is_loud(stretch, active) else self.without_margins(stretch)
        if self.is_loud(stretch, is_speech):
            return self._exactly(stretch, is_speech)
        if self._is_foreign(stretch, is_speech):
            # A little stays, or else nothing would tell the search that there is a pause, and a word might span it.
            return self.without_margins(self._exactly(stretch, is_speech), _FOREIGN_MARGIN_SECONDS)
        return self.without_margins(stretch)

    def _is_foreign(self, stretch: slice, is_speech: np.ndarray) -> bool:
        """Whether a steady stretch is nothing like the softest frames of the speech, as zeros or a hum may be."""
        if self._changing[stretch].mean() > 0.5:
            return False
        softest = is_speech & (self._level <= self._pause_level(is_speech))
        difference = self._envelope[stretch].mean(0) - self._envelope[softest].mean(0)
        return bool(np.linalg.norm(difference) * _DECIBELS_PER_NAT > _UNLIKE_PAUSES_DB)

    def _pause_level(self, is_speech: np.ndarray) -> float:
        """The level under which the softest twentieth of the speech lies."""
        levels = self._level[is_speech]
        return float(np.partition(levels, len(levels) // 20)[len(levels) // 20])

    def _exactly(self, stretch: slice, is_speech: np.ndarray) -> slice:
        """All of a steady sound that lies roughly in `stretch`.

        A margin of it would be taken for part of a word, so each end is put where the frames turn from being like it
        to being like the speech.
        """
        sound = _Gaussian.of(self.cepstra[stretch])
        speech = _Gaussian.of(self.cepstra[is_speech])

        def frames_like_it(outwards: np.ndarray) -> int:
            odds = sound.log_density(outwards) - speech.log_density(outwards)
            return int(np.append(0, odds.clip(-_MOST_ODDS, _MOST_ODDS).cumsum()).argmax())

        reach = self.frames(_REACH_SECONDS)
        middle = (stretch.start + stretch.stop) // 2
        first = stretch.start
        if first > 0:
            inner = min(first + reach, middle)
            first = inner - frames_like_it(self.cepstra[max(first - reach, 0) : inner][::-1])
        end = stretch.stop
        if end < len(self.cepstra):
            inner = max(end - reach, middle)
            end = inner + frames_like_it(self.cepstra[inner : end + reach])
        return slice(first, end)


@dataclass(frozen=True)
class _Gaussian:
    mean: np.ndarray
    whitening: np.ndarray  # [cepstra, cepstra], lower triangular

    @classmethod
    def of(cls, frames: np.ndarray) -> "_Gaussian":
        covariance = np.atleast_2d(np.cov(frames.T, bias=True)) + 1e-2 * np.eye(frames.shape[1])
        return cls(frames.mean(0), np.linalg.inv(np.linalg.cholesky(covariance)))

    def log_density(self, frames: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        distances = (((frames - self.mean) @ self.whitening.T) ** 2).sum(1)
        return np.log(self.whitening.diagonal()).sum() - 0.5 * distances

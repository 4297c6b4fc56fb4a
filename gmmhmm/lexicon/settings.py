"""How the words of a transcript are given pronunciations."""

from dataclasses import dataclass
from pathlib import Path

from gmmhmm import schema
from gmmhmm.text.readings import checked_language

NO_LANGUAGE = "none"


@dataclass(frozen=True)
class WordSettings:
    """Of these a stored model keeps only the language."""

    g2p: bool = True  # guess the words that the lexicon lacks
    language: str | None = None  # of numbers and symbols, or NO_LANGUAGE; None is English for an English lexicon
    keep_stress: bool = False  # in the labels of vowels
    cache: Path | None = None  # for a G2P model that has to be learnt; None is the usual cache

    @classmethod
    def checked(
        cls,
        *,
        g2p: object = True,
        language: object = None,
        keep_stress: object = False,
        cache: str | Path | None = None,
    ) -> "WordSettings":
        """From a user's values. Raises `UserError` for one of another type, or a language that cannot be read."""
        name = schema.convert(language, str | None, "language")
        if name is not None:
            name = NO_LANGUAGE if name.lower() == NO_LANGUAGE else checked_language(name)
        return cls(
            g2p=schema.convert(g2p, bool, "g2p"),
            language=name,
            keep_stress=schema.convert(keep_stress, bool, "keep_stress"),
            cache=Path(cache) if cache else None,
        )

    def identity(self) -> dict[str, object]:
        """What results depend on."""
        return {"g2p": self.g2p, "language": self.language, "keep_stress": self.keep_stress}

"""The words by which transcribers note a sound or a gap, and which nobody says in parentheses."""

import re

_VERB_STEMS = (
    "laugh|chuckl|giggl|cough|sigh|sneez|sniff|sniffl|snort|gasp|groan|grunt|yawn|sob|sobb|hum|humm|inhal|exhal|"
    "breath|paus|mumbl|mutter|whisper|stutter|scoff|nod|nodd|shrug|shrugg|smil|cheer|clap|clapp|beep|overlap|overlapp"
)
_NOUNS = (
    "laughter|applause|music|noise|silence|static|cross-?talk|cries|crying|clears throat|throat clearing|"
    "inaudible|unintelligible|indiscernible|indistinct|unclear|sic"
)
_QUALIFIERS = "long|short|brief|loud|soft|deep|background|all|both|audience"

SOUND = rf"(?i:(?:(?:{_QUALIFIERS}) )?(?:(?:{_VERB_STEMS})(?:e|e?s|ing)?|{_NOUNS}))"

# It may say when, as in `(inaudible 00:12:30)`.
_NOTE = re.compile(rf"\W*{SOUND}[\W\d]*")


def names_sound(text: str) -> bool:
    """Whether `text` is such a note and no more, whatever its brackets."""
    return _NOTE.fullmatch(text) is not None

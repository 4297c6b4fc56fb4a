"""English readings of the written forms that hold numbers: money, times, dates, ranges and the like."""

import re
from collections.abc import Callable

from gmmhmm.text.readings import english_numbers as numbers
from gmmhmm.text.readings.english_names import CURRENCIES, MONTHS, SCALE_LETTERS, SCALE_WORDS
from gmmhmm.text.readings.english_numbers import NUMBER
from gmmhmm.text.readings.rules import Phrases, Surroundings, distinct, in_turn, interleaved

_SIGNS = "".join(CURRENCIES)
_SCALE = "|".join([*SCALE_WORDS, *SCALE_LETTERS])
_MONEY = re.compile(
    rf"(?:us)?(?P<sign>[{_SIGNS}])(?P<amount>{NUMBER})(?:-[{_SIGNS}]?(?P<upper>{NUMBER}))?(?P<scale>{_SCALE})?"
)
_MONTH_NAMES = frozenset([*MONTHS, *(month[:3] for month in MONTHS), "sept"])


def form_phrases(text: str, context: Surroundings) -> Phrases:
    """The readings of `text`, in lower case, under each form that it has. `9/11` has two, and `B12` none."""
    matches = ((pattern.fullmatch(text), read) for pattern, read in _FORMS)
    return interleaved(*(read(match, context) for match, read in matches if match))


def currency_after_scale(written: str, context: Surroundings) -> Phrases:
    """In `$1.5 million`, the second word is "million dollars"."""
    money = _MONEY.fullmatch(context.previous.lower().lstrip("-~"))
    if money is None or written.lower() not in SCALE_WORDS:
        return []
    return in_turn([written.lower()], CURRENCIES[money["sign"]].units[:2])


def _plain(match: re.Match[str], context: Surroundings) -> Phrases:
    written = match[0]
    phrases = numbers.number(written)
    if not (written.isdigit() and len(written) <= 2 and 1 <= int(written) <= 31):
        return phrases
    day = numbers.ordinal(int(written))
    if context.previous.lower() in _MONTH_NAMES:
        return in_turn(["", "the"], day) + phrases
    if context.following.lower() in _MONTH_NAMES:
        return in_turn(["", "the"], day, ["of", ""]) + phrases
    return phrases


def _ordinal(match: re.Match[str], context: Surroundings) -> Phrases:
    phrases = numbers.ordinal(int(match[1].replace(",", "")))
    if context.previous.lower() in _MONTH_NAMES:
        return in_turn(["", "the"], phrases)
    if context.following.lower() in _MONTH_NAMES:
        return in_turn(["", "the"], phrases, ["", "of"])
    return phrases


def _decade(match: re.Match[str], context: Surroundings) -> Phrases:
    """`1980s`, `'80s` and `747s`."""
    phrases = [numbers.plural(phrase) for phrase in numbers.number(match[1])[:3]]
    if match[1] in ("100", "1000"):
        return [numbers.plural(numbers.cardinal(int(match[1]))[0].removeprefix("one ")), *phrases]
    return phrases


def _money(match: re.Match[str], context: Surroundings) -> Phrases:
    currency = CURRENCIES[match["sign"]]
    amount = numbers.quantity(match["amount"])
    if match["upper"]:
        amount = in_turn(amount, ["to"], numbers.quantity(match["upper"]))
    if context.following.lower() in SCALE_WORDS:
        return amount + (["a"] if match["amount"] == "1" else [])
    plural, singular, *slang = currency.units
    if match["scale"]:
        return in_turn(amount, SCALE_LETTERS.get(match["scale"], [match["scale"]]), [plural, "", singular])

    whole, _, decimals = match["amount"].partition(".")
    if whole == "1":
        with_unit = [f"one {singular}", f"a {singular}"]
    else:
        with_unit = in_turn(numbers.quantity(whole or "0"), [plural, singular])
    if match["upper"] or len(decimals) not in (0, 2):
        return in_turn(amount, [plural, "", singular])
    if not decimals or decimals == "00":
        bare = numbers.quantity(whole or "0")
        return interleaved(with_unit, bare) + (in_turn(bare, slang) if whole != "1" else [])

    cents = numbers.cardinal(int(decimals))
    named_cents = in_turn(cents, currency.hundredths[:1] if int(decimals) > 1 else currency.hundredths[::-1])
    if not whole.strip("0"):
        return named_cents + amount
    return interleaved(
        in_turn(with_unit, ["and", ""], named_cents),
        in_turn(numbers.quantity(whole), [numbers.two_digits(int(decimals))]),
        in_turn(with_unit, cents),
        in_turn(amount[:1], [plural]),
    )


def _time(match: re.Match[str], context: Surroundings) -> Phrases:
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    on_dial = numbers.cardinal((hour - 1) % 12 + 1)
    hours = distinct(numbers.cardinal(hour) + on_dial)
    if match["hour"].startswith("0") and len(match["hour"]) == 2:
        hours.append(numbers.two_digits(hour))

    if minute == 0:
        phrases = in_turn(hours, ["", "o'clock", "hundred"] if match["minute"] else ["", "o'clock"])
        phrases += {0: ["midnight"], 12: ["noon", "midday"]}.get(hour, [])
    else:
        phrases = in_turn(hours, [numbers.two_digits(minute)]) + _by_the_dial(hour, minute)
    if match["half"]:
        return in_turn(phrases, [f"{match['half']} m"])
    return phrases


def _by_the_dial(hour: int, minute: int) -> Phrases:
    """ "half past ten", "a quarter to eleven" and "twenty past ten"."""
    is_past = minute <= 30
    distance = minute if is_past else 60 - minute
    nearest_hour = numbers.cardinal((hour - is_past) % 12 + 1)
    if distance == 30:
        return in_turn(["half past"], nearest_hour)
    if distance == 15:
        amounts = ["quarter", "a quarter"]
    else:
        amounts = in_turn(numbers.cardinal(distance), ["minutes"] if distance % 5 else ["", "minutes"])
    return in_turn(amounts, ["past", "after"] if is_past else ["to"], nearest_hour)


def _duration(match: re.Match[str], context: Surroundings) -> Phrases:
    """`1:02:03`, and `2:45` as minutes and seconds."""
    values = [int(part) for part in match[0].split(":")]
    units = ["hour", "minute", "second"][-len(values) :]
    named = [f"{numbers.cardinal(value)[0]} {unit}{'s' * (value != 1)}" for value, unit in zip(values, units) if value]
    bare = " ".join([numbers.cardinal(values[0])[0], *map(numbers.two_digits, values[1:])])
    if len(named) < 2:
        return [bare, *named]
    return [bare, " ".join([*named[:-1], "and", named[-1]]), " ".join(named)]


def _ratio(match: re.Match[str], context: Surroundings) -> Phrases:
    """`3:1`, or a chapter and verse."""
    return in_turn(numbers.quantity(match[1])[:1], ["", "to", "verse"], numbers.quantity(match[2])[:1])


def _fraction(match: re.Match[str], context: Surroundings) -> Phrases:
    numerator = int(match["numerator"])
    denominator = int(match["denominator"])
    spelt = in_turn(numbers.cardinal(numerator), ["", "over", "out of", "slash"], numbers.cardinal(denominator))
    if not 0 < numerator < denominator:
        return [] if match["whole"] else spelt
    part = numbers.fraction(numerator, denominator)
    if match["whole"]:
        return in_turn(numbers.cardinal(int(match["whole"])), ["and"], part)
    if context.previous.isdigit():  # `1 1/2`
        return in_turn(["and", ""], part) + spelt
    return interleaved(part, spelt)


def _date(match: re.Match[str], context: Surroundings) -> Phrases:
    """Where it is not clear which number is the month, the audio decides."""
    first = int(match["first"])
    second = int(match["second"])
    year = numbers.number(match["year"])[:2]
    orders = []
    for month, day in ((first, second), (second, first)):
        if 1 <= month <= 12 and 1 <= day <= 31:
            name = MONTHS[month - 1]
            nth = numbers.ordinal(day)[0]
            orders.append(
                in_turn([f"{name} {nth}", f"the {nth} of {name}", f"{nth} of {name}", f"{name} the {nth}"], year)
            )
    return interleaved(*orders, in_turn(numbers.cardinal(first), numbers.cardinal(second), year))


def _range(match: re.Match[str], context: Surroundings) -> Phrases:
    """`5-10`, `1914-18`, or a score."""
    low = numbers.number(match[1])[:4]
    high = numbers.number(match[2])[:4] + (["nil", "nothing"] if match[2] == "0" else [])
    links = ["and", "to"] if context.previous.lower() == "between" else ["to", "", "through"]
    return in_turn(low, links, high)


def _digit_groups(match: re.Match[str], context: Surroundings) -> Phrases:
    """A telephone number, such as `555-0123`."""
    groups = re.findall(r"\d+", match[0])
    one_by_one = numbers.digits("".join(groups))
    return interleaved(one_by_one, in_turn(*(numbers.number(group)[:4] for group in groups)))


def _negative(match: re.Match[str], context: Surroundings) -> Phrases:
    """The mark may also be a dash before a number."""
    return in_turn(["minus", "negative", ""], form_phrases(match[1], context))


_HOUR = r"(?P<hour>[01]?\d|2[0-4])"
_HALF_OF_DAY = r"(?P<half>[ap])\.?m"
_FORMS: list[tuple[re.Pattern[str], Callable[[re.Match[str], Surroundings], Phrases]]] = [
    (re.compile(NUMBER), _plain),
    (re.compile(r"'(\d\d)"), lambda match, _: numbers.number(match[1])),
    (re.compile(r"(\d{1,3}(?:,\d{3}){1,3}|\d{1,12})(?:st|nd|rd|th)"), _ordinal),
    (re.compile(r"'?(\d{1,4})'?s"), _decade),
    (_MONEY, _money),
    (re.compile(rf"{_HOUR}:(?P<minute>[0-5]\d)(?:{_HALF_OF_DAY})?"), _time),
    (re.compile(rf"{_HOUR}(?:\.(?P<minute>[0-5]\d))?{_HALF_OF_DAY}"), _time),
    (re.compile(r"\d{1,3}(?::[0-5]\d){1,2}"), _duration),
    (re.compile(r"(\d{1,3}):(\d{1,3})"), _ratio),
    (re.compile(r"(?:(?P<whole>\d{1,6})-)?(?P<numerator>\d{1,3})/(?P<denominator>\d{1,4})"), _fraction),
    (re.compile(r"(?P<first>\d\d?)([-/.])(?P<second>\d\d?)\2(?P<year>\d\d|\d{4})"), _date),
    (re.compile(r"(?P<year>\d{4})-(?P<first>\d\d)-(?P<second>\d\d)"), _date),
    (re.compile(rf"({NUMBER})-({NUMBER})"), _range),
    (re.compile(r"(?=.{7})\d+(?:-\d+)+"), _digit_groups),
    (re.compile(r"-([^-].*)"), _negative),
]

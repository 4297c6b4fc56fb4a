"""What English calls symbols, currencies, units and abbreviations. In each list the likeliest comes first."""

from typing import NamedTuple

from gmmhmm.text.readings.rules import Phrases


def _table(text: str) -> dict[str, Phrases]:
    """`dr: doctor, drive; mt: mount` as a dictionary."""
    entries = (entry.strip().partition(": ") for entry in text.split(";"))
    return {key: phrases.split(", ") for key, _, phrases in entries}


class Currency(NamedTuple):
    units: Phrases  # the plural, the singular, and any slang
    hundredths: Phrases


CURRENCIES = {
    "$": Currency(["dollars", "dollar", "bucks"], ["cents", "cent"]),
    "£": Currency(["pounds", "pound", "quid"], ["pence", "p"]),
    "€": Currency(["euros", "euro"], ["cents", "cent"]),
    "¥": Currency(["yen", "yuan"], []),
    "₹": Currency(["rupees", "rupee"], []),
}

SYMBOLS = {sign: currency.units[:2] for sign, currency in CURRENCIES.items()} | _table(
    "&: and; +: plus, and; %: percent, per cent; =: equals, is, equal, is equal to; @: at; "
    "#: number, hashtag, hash, pound, sharp; °: degrees, degree; ×: times, by; ÷: divided by; ±: plus or minus; "
    "§: section; ¢: cents, cent; ‰: per mille; −: minus; ~: about, approximately, around"
)

# What may be said for the punctuation inside a token.
JOINERS = {"-": [""], "/": ["", "slash", "over", "per"], ".": ["dot", "point", ""], ":": ["", "to"]}

SCALE_WORDS = frozenset({"hundred", "thousand", "million", "billion", "trillion"})
SCALE_LETTERS = _table("k: thousand, k, grand; m: million; mn: million; b: billion; bn: billion; tn: trillion")

# These count only after a number.
UNITS = _table(
    "km: kilometers, kilometer; m: meters, meter, million; cm: centimeters, centimeter; mm: millimeters, millimeter; "
    "kg: kilograms, kilogram, kilos; g: grams, gram; mg: milligrams, milligram; l: liters, liter; "
    "ml: milliliters, milliliter; mi: miles, mile; ft: feet, foot; yd: yards, yard; lb: pounds, pound; lbs: pounds; "
    "oz: ounces, ounce; mph: miles per hour, miles an hour; kph: kilometers per hour, kilometers an hour; "
    "h: hours, hour; hr: hours, hour; hrs: hours; min: minutes, minute; mins: minutes; sec: seconds, second; "
    "ms: milliseconds, millisecond; hz: hertz; khz: kilohertz; mhz: megahertz; ghz: gigahertz; db: decibels; "
    "kb: kilobytes, kilobyte; mb: megabytes, megabyte; gb: gigabytes, gigabyte, gigs; tb: terabytes, terabyte; "
    "kw: kilowatts, kilowatt; k: thousand; bn: billion; p: pence; x: times, by"
)
TEMPERATURE_SCALES = _table("c: celsius, centigrade; f: fahrenheit")

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905

# These are no words, so they need no full stop.
ABBREVIATIONS = _table(
    "mr: mister; mrs: missus; ms: miz, miss; dr: doctor, drive; st: saint, street; mt: mount; jr: junior; sr: senior; "
    "messrs: messieurs; mme: madame; mlle: mademoiselle; capt: captain; lt: lieutenant; sgt: sergeant; cpl: corporal; "
    "rd: road; blvd: boulevard; ltd: limited; dept: department; govt: government; approx: approximately; "
    "etc: et cetera; vs: versus; cf: compare; e.g: for example; i.e: that is"
)
# These are words too, unless they have a full stop and a capital.
DOTTED_ABBREVIATIONS = _table(
    "prof: professor; rev: reverend; gen: general; col: colonel; maj: major; adm: admiral; gov: governor; "
    "sen: senator; rep: representative; pres: president; hon: honorable; fr: father; esq: esquire; ft: fort; "
    "ave: avenue; co: company; corp: corporation; inc: incorporated; bros: brothers; univ: university; "
    "jan: january; feb: february; mar: march; apr: april; jun: june; jul: july; aug: august; sep: september; "
    "sept: september; oct: october; nov: november; dec: december; mon: monday; tue: tuesday; tues: tuesday; "
    "wed: wednesday; thu: thursday; thurs: thursday; fri: friday; sat: saturday; sun: sunday"
)
# These count only before a number.
NUMBERING = _table("no: number; nos: numbers; p: page; pp: pages; vol: volume; ch: chapter; fig: figure; sec: section")

# After these, `I` may be a numeral.
NUMBERED_BY_ROMANS = frozenset(
    "act article book chapter class part phase scene section stage title type volume war "  # noqa: SIM905
    "alexander charles edward elizabeth francis george henry james louis napoleon nicholas richard william".split()
)

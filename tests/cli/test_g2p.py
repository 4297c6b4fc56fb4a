import itertools
from dataclasses import replace
from pathlib import Path

import pytest

import gmmhmm
from gmmhmm.acoustic.storage import save_model
from gmmhmm.errors import UserError
from gmmhmm.lexicon.lexicon import Lexicon, read_lexicon
from gmmhmm.lexicon.pronunciations import Pronunciation


def lexicon_of(phones):
    """Every word of four letters, with the phone of each."""
    words = itertools.product(phones, repeat=4)
    return "".join(f"{''.join(word)} {' '.join(phones[letter] for letter in word)}\n" for word in words)


def best_of(path):
    entries = read_lexicon(path, keep_stress=True).entries
    return {word: " ".join(variants[0].phones) for word, variants in entries.items()}


@pytest.fixture
def trained(gmmhmm_cli, write, tmp_path):
    def trained(phones, *settings):
        gmmhmm_cli("g2p", "train", f"lexicon={write('a.dict', lexicon_of(phones))}", f"out={tmp_path}/m", *settings)
        return tmp_path / "m"

    return trained


@pytest.fixture
def model(trained):
    return trained({"б": "b", "а": "a", "ц": "t s", "ж": "ʐ"})


@pytest.fixture
def apply(gmmhmm_cli, write, tmp_path):
    def apply(model, words, *settings, out="guesses.dict"):
        gmmhmm_cli(
            "g2p", "apply", f"model={model}", f"words={write('words', words)}", f"out={tmp_path / out}", *settings
        )
        return tmp_path / out

    return apply


def test_guesses_are_a_lexicon_and_words_without_one_are_reported(model, apply, capsys):
    out = apply(model, "Жаба\n\n«цаца», баба(2) — жаба!\nЖаба\nжук\n1984\n".encode("utf-16"))
    assert best_of(out) == {"Жаба": "ʐ a b a", "цаца": "t s a t s a", "баба": "b a b a", "жаба": "ʐ a b a"}
    printed = capsys.readouterr()
    assert "4 of 6 words" in printed.out
    assert "cannot read 'у': жук" in printed.err and "no letter: 1984" in printed.err


def test_without_out_only_the_lexicon_is_printed(model, gmmhmm_cli, write, capsys):
    capsys.readouterr()
    gmmhmm_cli("g2p", "apply", f"model={model}", f"words={write('words', 'аб жук')}")
    assert capsys.readouterr().out == "аб\ta b\n"


@pytest.mark.parametrize("phone", ["1", "2"])
@pytest.mark.parametrize("probabilities", [False, True])
def test_phones_that_look_like_numbers_are_read_back(trained, apply, phone, probabilities):
    model = trained({"a": "a", "b": "b", "c": "k", "y": phone})
    out = apply(model, "yab\nyay\n", f"probabilities={probabilities}")
    assert best_of(out) == {"yab": f"{phone} a b", "yay": f"{phone} a {phone}"}


def test_english_with_several_guesses_and_with_stress(apply):
    variants = read_lexicon(apply("english", "Zelenka's\n", "nbest=3", "probabilities=true")).entries["Zelenka's"]
    assert len(variants) == 3 and 1 == variants[0].probability > variants[1].probability >= variants[2].probability
    assert best_of(apply("english", "blorping\n", "keep_stress=true")) == {"blorping": "B L AO1 R P IH0 NG"}


@pytest.mark.parametrize(
    "vowels, keep_stress, expected",
    [(("AA1", "IY0"), False, "B AA T IY"), (("AA1", "IY0"), True, "B AA1 T IY0"), (("a1", "i2"), False, "B a1 T i2")],
)
def test_stress_is_dropped_as_in_other_commands(trained, apply, vowels, keep_stress, expected):
    model = trained({"b": "B", "t": "T", "a": vowels[0], "i": vowels[1]}, f"keep_stress={keep_stress}")
    assert best_of(apply(model, "bati")) == {"bati": expected}


def test_a_run_guesses_from_its_lexicon(apply, tmp_path):
    toy_run = Path(__file__).parent.parent / "fixtures/format-1"
    with pytest.raises(UserError, match="too small"):
        apply(toy_run, "mama")
    model = gmmhmm.load(toy_run)
    phones = dict(zip("wxyz", model.lexicon.phones))
    entries = {
        "".join(word): (Pronunciation(tuple(map(phones.get, word))),) for word in itertools.product("wxyz", repeat=4)
    }
    save_model(replace(model, lexicon=Lexicon(entries)), tmp_path / "run/model")
    assert best_of(apply(tmp_path / "run", "zwy")) == {"zwy": " ".join(map(phones.get, "zwy"))}


def test_no_input_and_no_corrected_guess_is_lost(model, apply, gmmhmm_cli, write, tmp_path):
    for name in ("m", "words", "a.dict"):
        with pytest.raises(UserError, match="Choose another out="):
            apply(model, "аб", "overwrite=true", out=name)
    for name in ("words", "a.dict"):
        with pytest.raises(UserError, match="Choose another out="):
            gmmhmm_cli("g2p", "train", f"lexicon={tmp_path}/a.dict", f"out={tmp_path / name}", "overwrite=true")
    out = apply(model, "аб")
    out.write_text("аб a p\n", "utf-8")
    with pytest.raises(UserError, match="was edited"):
        apply(model, "аб")
    assert best_of(out) == {"аб": "a p"}
    assert best_of(apply(model, "аб", "overwrite=true")) == {"аб": "a b"}


@pytest.mark.parametrize(
    "name, words, setting, message",
    [
        ("m", "\n", "nbest=1", "has no words"),
        ("m", "latin", "nbest=1", "No word of"),
        ("m", "аб", "nbest=0", "nbest=0"),
        ("m", "аб", "keep_stress=true", "only for model=english"),
        ("a.dict", "аб", "nbest=1", "not a G2P model"),
        ("absent", "аб", "nbest=1", "does not exist"),
        (".", "аб", "nbest=1", "holds no model"),
    ],
)
def test_mistakes(model, apply, tmp_path, name, words, setting, message):
    with pytest.raises(UserError, match=message):
        apply(tmp_path / name, words, setting)
    assert not (tmp_path / "guesses.dict").exists()

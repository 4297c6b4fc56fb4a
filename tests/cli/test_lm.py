import pytest
from hydra import compose, initialize_config_dir

from gmmhmm.cli import lm as commands
from gmmhmm.cli.application import config_folder
from gmmhmm.errors import UserError


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, write):
    monkeypatch.chdir(tmp_path)
    write("a.txt", "go left\ngo right\n")
    write("b.txt", "stop now\ngo on\n")

    def run(line):
        name, *overrides = line.split()
        with initialize_config_dir(str(config_folder()), version_base="1.3"):
            getattr(commands, name)(compose(f"lm_{name}", overrides))
        return capsys.readouterr().out

    return run


def test_train_score_mix_prune_and_sample(run, tmp_path):
    assert "3 words; 5 1-grams, 5 2-grams" in run("train text=a.txt order=2 smoothing=mle out=a.arpa.gz")
    assert run("perplexity lm=a.arpa.gz text=a.txt").startswith("perplexity: 1.25992\nOOV rate: 0.00%")
    assert "OOV rate: 75.00%" in run("perplexity lm=a.arpa.gz text=b.txt")
    assert set(run("sample lm=a.arpa.gz count=30").splitlines()) == {"go left", "go right"}
    run("train text=b.txt")
    (second,) = tmp_path.glob("outputs/*/lm.arpa")
    mixing = run(f"mix models=[a.arpa.gz,{second.relative_to(tmp_path)}] heldout=b.txt out=m.arpa")
    assert mixing.startswith("weights=[0.0000,1.0000]")
    assert run("prune lm=m.arpa size=10 out=p.arpa").endswith("8 1-grams, 2 2-grams\n")


def test_sample_from_a_grammar(run, write, tmp_path):
    write("a.gram", "public <a> = x; <b> = y z;")
    run("sample grammar=a.gram grammar_rule=b count=2 out=drawn.txt")
    assert (tmp_path / "drawn.txt").read_text() == "y z\ny z\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train text=a.txt out=a.txt", "overwrite"),
        ("train text=a.txt out=.", "folder"),
        ("train text=a.txt max_words=many", "max_words=many"),
        ("sample", "either lm="),
        ("mix models=[a.txt]", "two models"),
        ("prune lm=a.txt", "either threshold="),
    ],
)
def test_mistakes_are_explained(line, message, run):
    with pytest.raises(UserError, match=message):
        run(line)

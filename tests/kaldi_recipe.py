"""Trains a small model with Kaldi's own programs, which must be on the PATH, and keeps what Kaldi makes of it.

`python -m tests.kaldi_recipe` makes tests/fixtures/kaldi again. The tests themselves need no Kaldi.
"""

import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import soundfile

import gmmhmm
from gmmhmm.audio.reading import read_audio
from tests.toy import LEXICON, write_toy_corpus

FIXTURE = Path(__file__).parent / "fixtures/kaldi"
SUFFIXES = ("_B", "_E", "_I", "_S")
SCALES = "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1"
# For each state, its targets. The first and the last of speech have no self-loop, as in MFA 3.
SPEECH_HMM = ([1], [1, 2, 3], [3])
SILENCE_HMM = ([0, 1, 2], [1, 2], [1, 2, 3])


@dataclass(frozen=True)
class Recipe:
    """The defaults are as far from Kaldi's usual as they can be."""

    rate: int = 16000
    mfcc: str = "--num-ceps=7 --num-mel-bins=16 --high-freq=-400 --snip-edges=false --window-type=hanning"
    more_mfcc: str = "--use-energy=false --htk-compat=true --dither=0"
    cmvn: str = "--norm-vars=true"
    deltas: str = ""
    splice: str | None = "--left-context=2 --right-context=1"
    lda: str = "--dim=8 --remove-offset=true"
    silences: tuple[str, ...] = ("pau", "LAU")
    positions: bool = True
    groups: tuple[tuple[str, ...], ...] = (("A", "U"), ("S", "K"))  # that share a root
    speech_hmm: tuple[list[int], ...] = SPEECH_HMM
    context: str = "--context-width=3 --central-position=1"
    silence_has_context: bool = True
    leaves: int = 60
    gaussians: int = 90


def run(command, folder):
    done = subprocess.run(["bash", "-o", "pipefail", "-c", command], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stderr[-2000:]}"


def write_lines(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))


def write_lang(recipe, lexicon, folder):
    """The phones, topology, roots, questions and L. Returns the numbers of the words, and the IDs of silence."""
    speech = sorted({phone for variants in lexicon.values() for phones in variants for phone in phones.split()})
    suffixes = SUFFIXES if recipe.positions else ()
    units = {phone: [phone + suffix for suffix in ("", *suffixes)] for phone in recipe.silences}
    units |= {phone: [phone + suffix for suffix in suffixes or [""]] for phone in speech}
    ids = {unit: number for number, unit in enumerate(["<eps>", *(unit for own in units.values() for unit in own)])}
    write_lines(folder / "exp/phones.txt", [*(f"{unit} {number}" for unit, number in ids.items()), f"#0 {len(ids)}"])

    def numbers(phones, suffix=""):
        return " ".join(str(ids[unit]) for phone in phones for unit in units[phone] if unit.endswith(suffix))

    topology = ["<Topology>"]
    for phones, hmm in (recipe.silences, SILENCE_HMM), (speech, recipe.speech_hmm):
        topology.append(f"<TopologyEntry> <ForPhones> {numbers(phones)} </ForPhones>")
        for state, targets in enumerate(hmm):
            transitions = " ".join(f"<Transition> {target} {1 / len(targets)}" for target in targets)
            topology.append(f"<State> {state} <PdfClass> {state} {transitions} </State>")
        topology.append(f"<State> {len(hmm)} </State> </TopologyEntry>")
    write_lines(folder / "topo", [*topology, "</Topology>"])
    groups = [*recipe.groups, *([phone] for phone in units if not any(phone in group for group in recipe.groups))]
    write_lines(folder / "sets", map(numbers, groups))
    write_lines(folder / "roots", (f"shared split {numbers(group)}" for group in groups))
    write_lines(folder / "questions", [*(numbers([phone]) for phone in units), *(numbers(speech, s) for s in suffixes)])

    # State 0 starts, 1 loops and 2 pauses.
    words = {word: number for number, word in enumerate(lexicon, start=1)}
    half = 0.693147
    arcs = [f"0 1 0 0 {half}", f"0 2 0 0 {half}", f"2 1 {ids[recipe.silences[0]]} 0"]
    for word, variants in lexicon.items():
        for phones in map(str.split, variants):
            marks = ["_S"] if len(phones) == 1 else ["_B", *["_I"] * (len(phones) - 2), "_E"]
            source = 1
            for place, (phone, mark) in enumerate(zip(phones, marks)):
                arcs.append(f"{source} {len(arcs)} {ids[phone + mark * recipe.positions]} {words[word] * (not place)}")
                source = len(arcs) - 1
            arcs += [f"{source} 1 0 0 {half}", f"{source} 2 0 0 {half}"]
    write_lines(folder / "L.txt", [*arcs, "1"])
    run("fstcompile L.txt | fstarcsort --sort_type=olabel > L.fst", folder)
    return words, numbers(recipe.silences).replace(" ", ":")


def write_data(recipe, utterances, words, name, folder):
    """`name.cmvn` has the normalised cepstra, and `name.text` the words' numbers."""
    utterances = sorted(utterances, key=lambda utterance: utterance.id)
    speakers = {}
    for number, utterance in enumerate(utterances):
        soundfile.write(folder / f"{name}{number}.wav", read_audio(utterance, recipe.rate).samples, recipe.rate)
        speakers.setdefault(utterance.speaker, []).append(utterance.id)
    write_lines(folder / "wav.scp", (f"{item.id} {name}{number}.wav" for number, item in enumerate(utterances)))
    write_lines(folder / "spk2utt", (f"{speaker} {' '.join(ids)}" for speaker, ids in speakers.items()))
    write_lines(folder / "utt2spk", (f"{item.id} {item.speaker}" for item in utterances))
    texts = (" ".join([item.id, *(str(words[word]) for word in item.text.split())]) for item in utterances)
    write_lines(folder / f"{name}.text", texts)
    run("compute-mfcc-feats --config=conf/mfcc.conf scp:wav.scp ark:mfcc", folder)
    run("compute-cmvn-stats --spk2utt=ark:spk2utt ark:mfcc ark:stats", folder)
    run(f"apply-cmvn {recipe.cmvn} --utt2spk=ark:utt2spk ark:stats ark:mfcc ark:{name}.cmvn", folder)


def train(recipe, lexicon, training, test, folder):
    """Leaves `conf/` and `exp/`, and for the test utterances `features.txt`, `scores.txt` and `phones.ctm`."""
    write_lines(folder / "conf/mfcc.conf", f"--sample-frequency={recipe.rate} {recipe.mfcc} {recipe.more_mfcc}".split())
    words, silences = write_lang(recipe, lexicon, folder)
    for name, options in ("cmvn", recipe.cmvn), ("delta", recipe.deltas), ("splice", recipe.splice):
        if options:
            write_lines(folder / f"exp/{name}_opts", [options])
    write_data(recipe, training, words, "train", folder)
    write_data(recipe, test, words, "test", folder)

    def align(name):
        graphs = f"compile-train-graphs tree mdl L.fst ark:{name}.text ark:-"
        run(f"{graphs} | gmm-align-compiled {SCALES} --beam=40 mdl ark:- ark:{name}.feats ark:ali", folder)

    def reestimate(passes, gaussians):
        for _ in range(passes):
            run("gmm-acc-stats-ali mdl ark:train.feats ark:ali accs", folder)
            run(f"gmm-est --mix-up={gaussians} --write-occs=occs mdl accs mdl", folder)
            align("train")

    for name in ("train", "test"):
        run(f"add-deltas {recipe.deltas} ark:{name}.cmvn ark:{name}.feats", folder)
    dimension = "$(feat-to-dim ark:train.feats -)"
    run(f"gmm-init-mono --shared-phones=sets --train-feats=ark:train.feats topo {dimension} mdl tree", folder)
    run(
        "compile-train-graphs tree mdl L.fst ark:train.text ark:- | align-equal-compiled ark:- ark:train.feats ark:ali",
        folder,
    )
    reestimate(12, gaussians=0)
    reestimate(4, recipe.gaussians)

    if recipe.splice:
        spliced = f"splice-feats {recipe.splice} ark:{{}}.cmvn ark:-"
        run(f"ali-to-post ark:ali ark:post && {spliced.format('train')} | acc-lda mdl ark:- ark:post accs", folder)
        run(f"est-lda {recipe.lda} exp/final.mat accs", folder)
        for name in ("train", "test"):
            run(f"{spliced.format(name)} | transform-feats exp/final.mat ark:- ark:{name}.feats", folder)
    if recipe.leaves:
        without_context = "" if recipe.silence_has_context else f"--ci-phones={silences}"
        run(f"acc-tree-stats {recipe.context} {without_context} mdl ark:train.feats ark:ali accs", folder)
        run(f"compile-questions {recipe.context} topo questions qst", folder)
        run(f"build-tree {recipe.context} --max-leaves={recipe.leaves} --thresh=20 accs roots qst topo tree", folder)
        run("gmm-init-model tree accs topo new && convert-ali mdl new tree ark:ali ark:new.ali", folder)
        run("mv new mdl && mv new.ali ali", folder)
        reestimate(4, recipe.gaussians)

    align("test")
    run("ali-to-phones --ctm-output mdl ark:ali ids.ctm", folder)
    names = dict(line.split()[::-1] for line in (folder / "exp/phones.txt").read_text().splitlines())
    rows = map(str.split, (folder / "ids.ctm").read_text().splitlines())
    write_lines(folder / "phones.ctm", (" ".join([*row[:4], names[row[4]]]) for row in rows))
    run("subset-feats --n=1 ark:test.feats ark,t:features.txt", folder)
    run("cp mdl exp/final.mdl && cp tree exp/tree && cp occs exp/final.occs", folder)
    run("gmm-compute-likes mdl ark:features.txt ark,t:- | sed -n '1,21p' > scores.txt && echo ] >> scores.txt", folder)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        toy = write_toy_corpus(folder / "toy")
        train(Recipe(), LEXICON, *(gmmhmm.read_corpus(part).utterances for part in (toy.train, toy.test)), folder)
        (folder / "text").mkdir()
        for program, name in ("gmm-copy", "final.mdl"), ("copy-tree", "tree"), ("copy-matrix", "final.mat"):
            run(f"{program} --binary=false exp/{name} text/{name}", folder)
        shutil.rmtree(FIXTURE, ignore_errors=True)
        for name in ("conf", "exp", "text"):
            shutil.copytree(folder / name, FIXTURE / name)
        for name in ("features.txt", "scores.txt", "phones.ctm"):
            shutil.copy(folder / name, FIXTURE)


if __name__ == "__main__":
    main()

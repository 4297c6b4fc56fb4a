"""Several ranks give the results of one."""

import os
import shutil
import sys

import pytest

from gmmhmm.recognise import language
from gmmhmm.speakers import pipeline
from tests.processes import (
    ONE_CPU_THREAD,
    Forked,
    assert_same_models,
    at_rename,
    die,
    forked_ranks,
    meeting_point,
    needs_linux,
    report,
    result_files,
    training,
)

pytestmark = [
    needs_linux,
    pytest.mark.usefixtures("toy_run", "without_k2"),
]  # toy_run loads the kernels before any fork


def assert_same_training(several, one):
    assert_same_models(several, one)
    assert all(record["bytes_reduced"] > 0 for record in report(several)["passes"])
    assert report(several)["counts"] == report(one)["counts"]
    assert report(several)["skipped"] == report(one)["skipped"]
    for name, stage in report(one)["stages"].items():
        assert report(several)["stages"][name] | {"seconds": 0} == pytest.approx(stage | {"seconds": 0}, abs=1e-3)


@pytest.mark.slow
def test_uneven_shards_with_validation_and_a_bad_file(toy, gmmhmm_cli, tmp_path):
    """Five speakers on two ranks, so one is cut; and with small batches, the ranks have different numbers of them."""
    corpus = shutil.copytree(toy.train, tmp_path / "corpus")
    (corpus / "s3/u04.wav").write_bytes(b"not audio")
    common = (f"valid={toy.test}", f"lm={toy.lm}")
    gmmhmm_cli(*training(toy, tmp_path / "one", *common, *ONE_CPU_THREAD, data=corpus))

    def drop_a_limit():
        if os.environ["RANK"] == "0":
            sys.argv.remove("trainer.batch_frames=1000")

    arguments = training(toy, tmp_path / "two", *common, "trainer.batch_frames=1000", data=corpus)
    outputs = [rank.succeed() for rank in forked_ranks(2, *arguments, before=drop_a_limit)]
    assert "Trained on 59 utterances" in outputs[0] and outputs[1] == ""
    assert_same_training(tmp_path / "two", tmp_path / "one")
    assert [item["id"] for item in report(tmp_path / "two")["skipped"]] == ["s3/u04"]
    assert "valid_wer" in report(tmp_path / "two")["stages"]["sat"]


@pytest.mark.slow
def test_one_speaker_and_an_empty_rank(toy, gmmhmm_cli, tmp_path):
    """Two utterances on three ranks. The speaker's transform, at each of three speeds, needs both's statistics."""
    (tmp_path / "corpus").mkdir()
    for path in sorted(toy.train.glob("s0/*.wav"), key=os.path.getsize)[-2:]:
        for suffix in (".wav", ".lab"):
            shutil.copy(path.with_suffix(suffix), tmp_path / "corpus")
    gmmhmm_cli(*training(toy, tmp_path / "one", *ONE_CPU_THREAD, data=tmp_path / "corpus"))
    for rank in forked_ranks(3, *training(toy, tmp_path / "three", data=tmp_path / "corpus")):
        rank.succeed()
    assert_same_training(tmp_path / "three", tmp_path / "one")
    assert {p["adapted_speakers"] for p in report(tmp_path / "three")["passes"] if p["kind"] == "adaptation"} == {3}


@pytest.mark.slow
def test_srun_on_two_nodes_resumes_after_a_rank_dies(toy, toy_run, tmp_path):
    def srun(before=None):
        point = meeting_point()
        del point["MASTER_ADDR"]
        job = point | {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "2", "SLURM_NNODES": "2", "SLURM_NODELIST": "127.0.0.[1-2]"}
        job |= {"SLURM_STEP_NUM_TASKS": "2", "SLURM_LOCALID": "0", "ENVIRONMENT": "BATCH"}
        arguments = training(toy, tmp_path / "run", "trainer=slurm")
        return [Forked(*arguments, env=job | {"SLURM_PROCID": n, "SLURM_NODEID": n}, before=before) for n in "01"]

    def beside_another_job_s_checkpoint():
        (tmp_path / "hpc_ckpt_1.ckpt").write_bytes(b"Lightning would unpickle this")
        os.chdir(tmp_path)

    killed, survivor = (rank.end() for rank in srun(at_rename(lambda path: "checkpoint" in path, die, skip=9)))
    assert killed.code < 0 and survivor.code == 1
    assert survivor.output.startswith("gmmhmm: Lost touch with another rank") and survivor.output.count("\n") == 1
    outputs = [rank.succeed() for rank in srun(beside_another_job_s_checkpoint)]
    assert "after 9 passes" in outputs[0]
    assert_same_training(tmp_path / "run", toy_run)


@pytest.mark.parametrize(("command", "ranks"), [("decode", 2), ("align", 2), ("decode", 4)])
@pytest.mark.slow
def test_prediction_gives_the_same_files(toy, toy_run, gmmhmm_cli, tmp_path, command, ranks):
    """There are three speakers, so a fourth rank has nothing to do."""

    def logged(function, describe):
        def call(*arguments, **keywords):
            with (tmp_path / "log").open("a") as log:
                log.writelines(f"{os.environ['RANK']} {line}\n" for line in describe(*arguments))
            return function(*arguments, **keywords)

        return call

    def keep_a_log():
        language.compile_graph = logged(language.compile_graph, lambda *_: ["graph"])
        pipeline.extract = logged(pipeline.extract, lambda utterances, *_: [u.id for u in utterances])

    arguments = [command, f"model={toy_run}", f"data={toy.test}", *([f"lm={toy.lm}"] if command == "decode" else [])]
    gmmhmm_cli(*arguments, f"out={tmp_path}/one", "trainer.accelerator=cpu")
    arguments += [f"cache={tmp_path}/cache"] if command == "decode" else []
    for rank in forked_ranks(ranks, *arguments, f"out={tmp_path}/several", before=keep_a_log):
        rank.succeed()
    assert result_files(tmp_path / "several") == result_files(tmp_path / "one")
    assert report(tmp_path / "several") | {"timings": 0} == report(tmp_path / "one") | {"timings": 0}
    who, what = zip(*(line.split() for line in (tmp_path / "log").read_text().splitlines()))
    assert sorted(what) == ["graph"] * (command == "decode") + sorted(toy.truth)
    assert len(set(who)) == min(ranks, 3)

import json
import signal
from pathlib import Path

import pytest
import torch

import stove_pl
from stove_pl.cli import main
from support import QUIET, SMALL_BASELINES, assert_same_weights
from support.processes import PATIENCE, PROBES, SILENT, finish, free_port, kill, on_ranks, start, stove
from support.wandb_file import read_run

TWO = "--trainer.devices=2"
STAGES = ["discover", "sharpen", "dynamics", "joint", "reward"]
ALL_STAGES = f"--stages={','.join(STAGES)}"


def assert_ranks_agree(stages):
    for stage in stages:
        assert_same_weights(*(torch.load(f"probed/weights-{stage}-{rank}") for rank in (0, 1)))
        for first, second in zip(*(torch.load(f"probed/inputs-{stage}-{rank}") for rank in (0, 1)), strict=True):
            assert not torch.equal(first, second)


def test_two_ranks_make_one_run_in_one_folder_and_in_wandb():
    result = finish(start("train", "gravity", "smoke", TWO))
    assert result.stdout.count("This model (") == result.stderr.count("wandb sync") == 1
    (folder,) = Path("runs").iterdir()
    (file,) = folder.glob("wandb/offline-run-*/*.wandb")
    run, results = read_run(file), json.loads((folder / "results.json").read_text())
    assert run["id"] == json.loads((folder / "run.json").read_text())["id"]
    assert (run["config"]["data.scene.name"], run["config"]["dynamics.lr"]) == ("gravity", 0.02)
    assert [row["_step"] for row in run["history"]] == list(range(2, 19, 2))
    logged = {name for row in run["history"] for name in row}
    assert {"discover/loss", "sharpen/loss", "dynamics/loss", "val/kinetic_energy", "val/position_error_at_5"} <= logged
    assert (file.parent / "files" / run["history"][-1]["val/rollout.path"]).read_bytes().startswith(b"GIF")
    assert run["summary"]["test/position_error"] == results["position_error"]
    assert run["artifacts"] == ["model"]


def test_two_ranks_see_other_data_and_noise_but_keep_the_same_weights():
    on_ranks(2, "train", "avoidance", "smoke", ALL_STAGES, PROBES, *SILENT, PROBE_WEIGHTS="probed")
    assert_ranks_agree(STAGES)


def test_two_ranks_share_the_tracking_of_objects_that_hide():
    on_ranks(2, "train", "curtain", "smoke", "--data.train=40", PROBES, *SILENT, PROBE_WEIGHTS="probed")
    assert_ranks_agree(["layers", "dynamics"])


@pytest.mark.parametrize("name", SMALL_BASELINES)
def test_a_baseline_trains_on_two_ranks(name):
    Path("small.yaml").write_text(json.dumps(SMALL_BASELINES[name]))
    command = ["train", "billiards", name, "smoke", "small.yaml", "--out=run", PROBES, *SILENT]
    on_ranks(2, *command, PROBE_WEIGHTS="probed")
    assert_ranks_agree(["baseline"])


def test_two_torchrun_nodes_train_the_paper_recipe():
    cluster = ["--nnodes=2", "--nproc-per-node=1", "--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    command = ["-m", "stove_pl", "train", "billiards", "paper", "smoke", "--trainer.num_nodes=2", PROBES, *SILENT]
    # torchrun prints a traceback of its own if the first node leaves its exit barrier early. So keep the ranks' apart.
    cluster += ["--log-dir=ranks", "--redirects=2"]
    nodes = [
        start(*cluster, f"--node-rank={node}", *command, program="torchrun", PROBE_WEIGHTS="probed") for node in (0, 1)
    ]
    try:
        outputs = [node.communicate(timeout=PATIENCE) for node in nodes]
    finally:
        for node in nodes:
            kill(node)
    errors = [path.read_text() for path in Path("ranks").rglob("stderr.log")]
    assert [node.returncode for node in nodes] == [0, 0], (errors, outputs)
    assert ["Traceback" in text for text in errors] == [False, False], errors
    assert ["This model (paper)" in output for output, _ in outputs] == [True, False]
    assert_ranks_agree(["joint"])


@pytest.mark.parametrize(("recipe", "stages"), [(ALL_STAGES, STAGES), ("paper", ["joint"])])
def test_two_ranks_have_the_gradient_of_one_process(recipe, stages):
    still = [f"--{stage}.{setting}" for stage in stages for setting in ("lr=1e-20", "min_lr=0", "steps=1")]
    for devices in (1, 2):
        flags = [f"--out=run{devices}", PROBES, *SILENT, *still]
        on_ranks(devices, "train", "avoidance", recipe, "smoke", *flags, PROBE_GRADIENTS=f"gradients{devices}")
    for stage in stages:
        one, two = (torch.load(f"gradients{devices}/{stage}") for devices in (1, 2))
        assert (one - two).norm() < 1e-5 * one.norm()


@pytest.mark.parametrize("sequences", [1, 5, 301])
def test_two_ranks_evaluate_like_one_process(sequences):
    main(["generate", "billiards", f"--data.train={sequences}", "--data.length=20", "--out=clips.npz"])
    one = stove_pl.evaluate("billiards", "clips.npz", frames=0)
    two = json.loads(on_ranks(2, "evaluate", "billiards", "--data=clips.npz", "--json", "--frames=0").stdout)
    assert two["sequences"] == sequences
    for name in ("position_error", "pixel_error", "energy_ratio", "detection_error", "coverage", "linear"):
        assert two[name] == pytest.approx(one[name], rel=1e-6)


def test_evaluating_starts_its_own_ranks_and_prints_once(smoke_run):
    two = json.loads(stove("evaluate", smoke_run.folder, "--json", "--frames=0", TWO).stdout)
    assert two["position_error"] == pytest.approx(smoke_run.results["position_error"], rel=1e-5)


def test_a_signal_to_any_rank_or_its_death_never_hangs_and_one_process_can_go_on():
    command = ["train", "billiards", "smoke", TWO, "--out=run", PROBES, *SILENT]
    for step, ranks in [(2, "0"), (5, "1"), (7, "01")]:
        stopped = stove(*command, status=128 + signal.SIGTERM, PROBE_SIGNAL=f"{step}:SIGTERM:{ranks}")
        assert f"stopped by SIGTERM after step {step}" in stopped.stderr
    for rank in "01":
        stove(*command, status=None, PROBE_SIGNAL=f"14:SIGKILL:{rank}")
    assert stove_pl.train("billiards", "smoke", QUIET, out="run").results["steps"] == 18


@pytest.mark.parametrize("rank", [0, 1])
def test_an_exception_on_one_rank_ends_both_although_the_other_waits(rank):
    process = start("train", "billiards", "smoke", TWO, PROBES, *SILENT, PROBE_ERROR=rank)
    try:
        _, errors = process.communicate(timeout=PATIENCE)  # which both ranks must have closed
    finally:
        kill(process)
    assert process.returncode != 0
    assert "a bug of the user's" in errors

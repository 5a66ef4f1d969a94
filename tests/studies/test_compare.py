import csv
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

from stove_pl.cli import main
from stove_pl.report import comparison, comparison_figures
from stove_pl.studies.reproduce import entries
from support import ROOT
from support.processes import PROBES, SILENT, stove


def variant(run, name, **changes):
    Path(name).write_text(json.dumps(run.results | changes))
    return name


def test_seeds_are_averaged_but_other_settings_and_scenes_are_kept_apart(smoke_run, capsys):
    runs = [variant(smoke_run, f"{seed}.json", seed=seed, position_error=seed + 1.0) for seed in (0, 1, 2)]
    runs += [variant(smoke_run, "lr.json", settings_digest="other", position_error=None), "0.json"]
    runs += [
        variant(
            smoke_run, "paper.json", recipe="paper", data_digest="other", published_for_recipe={"position_error": 0.418}
        )
    ]
    assert main(["report", *runs, "--out=out"]) == 0
    assert re.search(r"billiards \(1\) +staged \(1\) +3 +2.00 ± 1.0 ", capsys.readouterr().out)
    rows = list(csv.DictReader(Path("out/table.csv").read_text().splitlines()))
    assert [(row["model"], row["position_error"][:3], row["position_error_deviation"]) for row in rows[:2]] == [
        ("staged (1)", "2.0", "1.0"),
        ("staged (2)", "", ""),
    ]
    assert (rows[2]["model"], float(rows[2]["position_error"])) == (
        "linear",
        smoke_run.results["linear"]["position_error"],
    )
    assert (rows[3]["scene"], rows[3]["position_error_published"]) == ("billiards (2)", "0.418")
    assert r"2.00 $\pm$ 1.0" in Path("out/table.tex").read_text()
    assert len(list(Path("out/data").iterdir())) == 5


def test_rows_take_their_given_names_and_each_figure_comes_with_its_numbers(smoke_run):
    curves = [smoke_run.results["curves"] | {"position_error": [scale, 2 * scale]} for scale in (1.0, 3.0)]
    seeds = [variant(smoke_run, f"seed={seed}.json", seed=seed, curves=own) for seed, own in enumerate(curves)]
    assert main(["report", *(f"Ours, k=3={seed}" for seed in seeds), str(smoke_run.folder), "--out=out"]) == 0
    table, errors = (pd.read_csv(f"out/{name}.csv") for name in ("table", "billiards-errors"))
    assert table[["model", "seeds"]].to_numpy().tolist() == [["Ours, k=3", 2], ["staged", 1], ["linear", 2]]
    assert table["position_error_published"].iloc[-1] == 1.348
    ours = errors.query("model == 'Ours, k=3' and quantity == 'position_error'")
    assert ours[["frame", "mean", "lowest", "highest"]].to_numpy().tolist() == [[1, 2, 1, 3], [2, 4, 2, 6]]
    linear = errors.query("model == 'linear' and quantity == 'position_error'")["mean"]
    assert linear[:10].sum() == pytest.approx(table["position_error"].iloc[-1], rel=1e-3)
    for name in ("errors", "energy", "training", "trajectories"):
        assert {path.suffix for path in Path("out").glob(f"billiards-{name}.*")} == {".svg", ".pdf", ".csv"}
    assert b"/Type3" not in Path("out/billiards-errors.pdf").read_bytes()


def test_the_seeds_of_an_agent_make_one_band():
    loop = json.loads((ROOT / "docs" / "data" / "control" / "loop.json").read_text())
    for seed in (0, 1):
        rounds = [{"samples": 10, "reward": -seed, "standard_error": 0.1}]
        Path(f"{seed}.json").write_text(json.dumps(loop | {"seed": seed, "curves": {"control": rounds}}))
    assert main(["report", "Ours=0.json", "Ours=1.json", "--out=out"]) == 0
    assert pd.read_csv("out/rewards.csv").iloc[0].tolist()[:6] == ["Ours", 10, -0.5, -1, 0, 2]


def test_training_curves_stand_beside_the_published_errors_of_their_own_recipe():
    stored = ROOT / "docs" / "data" / "baselines"
    paths = [stored / f"billiards-{name}-seed0.json" for name in ("paper", "vrnn", "staged")]
    figure, _ = comparison_figures.training(comparison.group([json.loads(path.read_text()) for path in paths]))
    levels = [[line.get_ydata()[0] for line in panel.lines if line.get_label() == "published"] for panel in figure.axes]
    assert levels == [[0.418], [0.240, 0.526]]


def test_a_name_stays_text_in_every_format(smoke_run):
    name = "=<script>|$\\input{../x}_%$"
    assert main(["report", variant(smoke_run, "named.json", recipe=name), "--out=out"]) == 0
    assert f"'{name}" in Path("out/table.csv").read_text()
    assert "<script>" not in Path("out/report.html").read_text()
    assert r"=\<script\>\|\$\\input{../x}\_%\$" in Path("out/table.md").read_text()
    assert r"\$\textbackslash{}input\{../x\}\_\%\$" in Path("out/table.tex").read_text()
    assert len(list(Path("out/data").iterdir())) == 1


def test_a_users_file_under_a_figures_name_is_kept(smoke_run, refusal):
    Path("billiards-errors.csv").write_text("mine")
    assert "is not part of a report" in refusal("report", smoke_run.folder, "--out=.")
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_what_cannot_be_compared_is_explained(smoke_run, refusal):
    control = ROOT / "docs" / "data" / "control" / "ppo-states-hour.json"
    assert "one kind at a time" in refusal("report", smoke_run.folder, control)
    assert "give a run folder or its results.json" in refusal("report", smoke_run.folder / "run.json")
    assert "choose another --out" in refusal("report", smoke_run.folder, "--out", smoke_run.folder)
    assert "did you mean 'sqair'" in refusal("reproduce", "--rows=squair")


def test_reproduce_goes_on_after_an_interruption_and_trains_only_what_is_missing(refusal, forked_jobs, capsys):
    Path("one.yaml").write_text("model.baseline.hidden: 8")
    command = ["reproduce", "smoke", "one.yaml", "--rows=vrnn", "--scenes=billiards", *SILENT]
    assert "it was stopped" in stove(*command, PROBES, status=1, PROBE_SIGNAL="2:SIGTERM:0").stderr
    assert main(command) == 0
    log = Path("runs/table/billiards-vrnn-seed0/train.log").read_text()
    assert "from step 2" in log
    assert main(command) == 0
    assert Path("runs/table/billiards-vrnn-seed0/train.log").read_text() == log
    assert re.search(r"billiards +vrnn +1 +- +- +[\d.]+ +0.526", capsys.readouterr().out)
    assert Image.open("runs/table/report/billiards-rollouts.gif").n_frames == 24
    assert "holds a run with" in refusal(*command, "--baseline.lr=0.5")


@pytest.mark.parametrize("published", [False, True])
def test_the_table_has_every_row_on_its_budget_or_its_published_schedule(published):
    table = {entry.folder.name: entry.config for entry in entries(Path("t"), published=published)}
    assert all(name.split("-", 1)[1] == f"{config.recipe}-seed{config.seed}" for name, config in table.items())
    assert {"gravity-paper-seed2", "billiards-staged-seed2", "gravity-no-latent-seed0"} <= set(table)
    assert (table["gravity-no-latent-seed0"].joint.steps == 83000) == published
    assert table["gravity-linear-seed1"].init == "t/gravity-paper-seed1"


def test_a_part_of_the_table_brings_the_runs_that_it_needs():
    chosen = entries(Path("t"), scenes=["gravity"], rows=["linear"], seeds=[4, 4])
    assert [entry.folder.name for entry in chosen] == ["gravity-paper-seed4", "gravity-linear-seed4"]


def test_rows_and_scenes_are_named_by_the_settings_that_differ(smoke_run):
    def changed(digest, data="same", **settings):
        own = smoke_run.results["settings"] | {key.replace("_", ".", 2): value for key, value in settings.items()}
        return smoke_run.results | {"settings": own, "settings_digest": digest, "data_digest": data}

    runs = [changed("a"), changed("b", dynamics_lr=0.5), changed("c", "other", data_scene_objects=4)]
    rows = [row for row in comparison.group(runs) if row.is_trained]
    assert [row.name for row in rows] == [
        f"staged (dynamics.lr={runs[0]['settings']['dynamics.lr']})",
        "staged (dynamics.lr=0.5)",
        "staged",
    ]
    assert [row.scene for row in rows[1:]] == ["billiards (data.scene.objects=3)", "billiards (data.scene.objects=4)"]


def test_names_that_make_one_file_name_get_two_files(smoke_run):
    runs = [variant(smoke_run, f"{n}.json", recipe=name, settings_digest=name) for n, name in enumerate(["a/b", "a b"])]
    assert main(["report", *runs, "--out=out"]) == 0
    assert len(list(Path("out/data").iterdir())) == 2

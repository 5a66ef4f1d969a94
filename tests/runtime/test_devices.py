"""What can be checked of GPUs without one: torch is told that they are there."""

import logging
import subprocess
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest
import torch
from pytorch_lightning import Trainer
from torch.overrides import TorchFunctionMode

import stove_pl
from stove_pl.config.schema import StageConfig
from stove_pl.config.trainer import HardwareConfig
from stove_pl.control.loop import control
from stove_pl.data import VideoDataModule, Videos, datamodules
from stove_pl.modules.catalogue import stage_class
from stove_pl.modules.forecasts import Forecasts
from stove_pl.modules.optimizers import new_optimizer
from stove_pl.perception.footage.tracker import MatchTracker
from stove_pl.physics.identification.windows import windows_of
from stove_pl.physics.solver.solver import kernel_step
from stove_pl.runtime.cluster import Cluster
from stove_pl.runtime.devices import choose_accelerator
from stove_pl.runtime.launchers import find_environment
from stove_pl.training.trainer import Trainers
from support import QUIET, ROOT, SMALL_BASELINES


@pytest.fixture
def gpu(monkeypatch):
    def pretend(starts=True, capability=(8, 0)):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
        monkeypatch.setattr(torch.version, "cuda", "13.0")
        answers = {"is_available": starts, "device_count": 1, "get_device_capability": capability}
        for name, answer in (answers | {"get_arch_list": ["sm_75", "sm_90a", "compute_120"]}).items():
            monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)

    return pretend


def test_a_run_names_its_device_precision_and_ranks(caplog):
    with caplog.at_level(logging.INFO, "stove_pl"):
        run = stove_pl.train("billiards", "smoke", QUIET, trainer={"precision": "bf16-mixed"})
    assert "Running discover, sharpen, dynamics on cpu, in precision bf16-mixed, with 1 rank." in caplog.text
    assert run.results["hardware"] == {"device": "cpu", "precision": "bf16-mixed", "ranks": 1}


@pytest.mark.parametrize(
    ("fault", "cause"), [({"starts": False}, "driver for CUDA 13.0"), ({"capability": (7, 0)}, "sm_70")]
)
def test_a_gpu_that_cannot_be_used_is_never_passed_by_in_silence(gpu, caplog, fault, cause):
    gpu()
    assert (choose_accelerator(HardwareConfig(), 1), caplog.text) == ("cuda", "")
    gpu(**fault)
    assert (choose_accelerator(HardwareConfig(accelerator="cpu"), 1), caplog.text) == ("cpu", "")
    assert choose_accelerator(HardwareConfig(), 1) == "cpu"
    assert "RUNNING ON THE CPU" in caplog.text
    assert cause in caplog.text
    with pytest.raises(stove_pl.StoveError, match=cause):
        choose_accelerator(HardwareConfig(accelerator="cuda"), 1)


def test_a_slurm_task_takes_the_one_gpu_that_it_sees(gpu, monkeypatch):
    gpu()
    job = {"NTASKS": 8, "NTASKS_PER_NODE": 4, "NNODES": 2, "PROCID": 6, "LOCALID": 2, "NODEID": 1, "GPUS_PER_TASK": 1}
    for name, value in (job | {"STEP_ID": 0}).items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    environment, devices, nodes = find_environment(HardwareConfig())
    assert (environment.local_rank(), environment.global_rank(), devices * nodes) == (0, 6, 8)
    assert choose_accelerator(HardwareConfig(), devices) == "cuda"


def test_ranks_wait_for_hours_for_the_first():
    assert Cluster(HardwareConfig(devices=2)).fabric.strategy._timeout.total_seconds() > 10 * 3600


def test_the_scale_of_half_precision_starts_low():
    cluster = Cluster(HardwareConfig())
    cluster.precision = "16-mixed"
    assert cluster.trainer(logger=False).scaler.get_scale() == 64


def test_large_clips_stay_on_the_host(monkeypatch):
    clips = torch.arange(24).view(2, 3, 4)
    assert datamodules._resident(clips, torch.device("meta")).is_meta
    monkeypatch.setattr(datamodules, "MOST_ON_DEVICE", 100)
    assert datamodules._resident(clips, torch.device("meta")).data_ptr() == clips.data_ptr()
    data = VideoDataModule(Videos(stove_pl.configure("billiards", "smoke").data), StageConfig())
    assert next(iter(data.train_dataloader())).frames.shape == (32, 1, 1, 32, 32)


def test_ppo_stays_on_the_device_that_it_is_given(gpu, monkeypatch):
    from stove_envs import Avoidance
    from stove_pl.control.arena import Arena
    from stove_pl.control.ppo_learner import PPOLearner

    devices = []
    monkeypatch.setattr(
        "stable_baselines3.common.base_class.get_device", lambda d: devices.append(d) or torch.device("cpu")
    )
    config = stove_pl.configure("avoidance", "ppo", "smoke", trainer={"accelerator": "cpu"})
    PPOLearner(config, Avoidance(), Arena(Avoidance().environment, 5), Path())
    assert devices == [torch.device("cpu")]


def test_the_gpu_check_says_that_there_is_none_and_passes_on_the_cpu(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    check = import_module("gpu_check").main
    assert (check([]), "No GPU" in capsys.readouterr().err) == (1, True)
    status, printed = check(["smoke", "--accelerator=cpu", "--steps=3"]), capsys.readouterr().out
    assert (status, printed.count("ok  ")) == (0, 8), printed


def test_make_refuses_an_old_python_before_it_makes_anything():
    made = subprocess.run(
        ["make", "-C", ROOT, "install", "PYTHON=false", f"VENV={Path.cwd()}/venv"], capture_output=True
    )
    assert b"needs Python 3.11" in made.stderr
    assert not Path("venv").exists()


def test_each_gpu_that_a_job_takes_is_checked(gpu, monkeypatch):
    gpu()
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda index: [(8, 0), (7, 0)][index])
    assert choose_accelerator(HardwareConfig(accelerator="cuda"), 1) == "cuda"
    for devices in ([1], 2, "auto"):
        with pytest.raises(stove_pl.StoveError, match="GPU 1's architecture, sm_70"):
            choose_accelerator(HardwareConfig(accelerator="cuda", devices=devices), 2)


def test_a_game_records_the_cpu_that_it_runs_on(monkeypatch):
    asked = []
    monkeypatch.setattr(
        "stove_pl.runtime.cluster.choose_accelerator", lambda config, _: asked.append(config.accelerator) or "cpu"
    )
    short = {"control": {"samples": 10, "episodes": 2}, "data.length": 18, "trainer.accelerator": "cuda"}
    assert control("arcade", "online", short, QUIET).results["hardware"]["device"] == "cpu"
    assert asked == ["cpu"]


def test_determinism_that_a_gpu_cannot_give_is_refused_before_any_step():
    cluster = Cluster(HardwareConfig())
    cluster.hardware["accelerator"] = "cuda"
    with pytest.raises(stove_pl.StoveError, match=r"--trainer\.deterministic=warn"):
        Trainers(stove_pl.configure("billiards", "paper", trainer={"deterministic": True}), cluster, Path()).check()


@pytest.mark.parametrize(
    ("settings", "on_gpu"),
    [
        ({}, []),
        ({"stages": "discover,sharpen,dynamics,joint"}, ["joint"]),
        ("paper", ["joint"]),
        ("vrnn", ["baseline"]),
        ({"model.dynamics": "graph", "stages": "sharpen,dynamics"}, ["sharpen", "dynamics"]),
        ({"trainer.accelerator": "gpu"}, ["discover", "sharpen", "dynamics"]),
    ],
)
def test_only_small_steps_of_the_default_parts_leave_the_gpu(monkeypatch, settings, on_gpu):
    monkeypatch.setattr(Cluster, "device", property(lambda cluster: torch.device(cluster.hardware["accelerator"])))
    cluster, config = Cluster(HardwareConfig()), stove_pl.configure("billiards", settings)
    cluster.hardware["accelerator"] = "cuda"
    trainers = Trainers(config, cluster, Path())
    assert [name for name in config.stages if trainers.cluster_for(name).device.type == "cuda"] == on_gpu
    cluster.ranks = 2
    assert {trainers.cluster_for(name).device.type for name in config.stages} == {"cuda"}


class NoCopies(TorchFunctionMode):
    """A copy from the host waits for the device, and so does reading a value, which a `meta` tensor refuses itself."""

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        result = function(*arguments, **keywords or {})
        from_host = function is torch.Tensor.to and arguments[0].is_cpu
        if from_host or function in (torch.tensor, torch.as_tensor, torch.Tensor.new_tensor):
            assert not result.is_meta, f"{function.__name__} waits for the device"
        return result


@pytest.mark.parametrize("recipe", ["paper", *SMALL_BASELINES])
def test_a_wide_step_never_waits_for_the_host(recipe):
    config = stove_pl.configure("billiards", recipe, "smoke", SMALL_BASELINES.get(recipe, {}))
    (name,), videos = config.stages, Videos(config.data)
    model = stove_pl.build_model(config, videos).to("meta")
    module = stage_class(name)(model, config.stage(name))
    module.setup("fit")
    module.watched, module._seed_noise = False, lambda *_: None
    module.trainer = Trainer(logger=False, enable_checkpointing=False)
    batch = next(iter(module.datamodule(videos).windows("train", range(1), slice(None), model.device)))
    optimizer = new_optimizer(module.stage, module.trained, module, fused=False)
    for mode in (nullcontext(), NoCopies()):  # the first step may fill caches
        with mode:
            module.training_step(batch, 0).backward()
            module.configure_gradient_clipping(optimizer)
            optimizer.step()
    with NoCopies(), pytest.raises(AssertionError, match="waits"):
        torch.ones(1).to("meta")


class OnApple(torch.Tensor):
    """A tensor that refuses double precision until it is copied to the host, as those on `mps` do."""

    @classmethod
    def __torch_function__(cls, function, types, arguments=(), keywords=None):
        result = super().__torch_function__(function, types, arguments, keywords)
        with torch._C.DisableTorchFunctionSubclass():
            if function is torch.Tensor.cpu:
                return result.as_subclass(torch.Tensor)
            assert getattr(result, "dtype", None) is not torch.float64, function
        return result


def test_double_precision_stays_on_the_host():
    with pytest.raises(AssertionError):
        torch.ones(1).as_subclass(OnApple).double()
    model = stove_pl.load("billiards")
    seen = model.detect_clips(torch.from_numpy(Videos(stove_pl.configure("billiards", "smoke").data).test.frames))
    forecasts = Forecasts(model, seen, 8, 4)
    forecasts.windows = seen = forecasts.windows.map(lambda field: field.as_subclass(OnApple))
    assert forecasts.straight().dtype == float
    looks, laws = seen[:, 0].draw(sample=False), model.dynamics.laws
    assert windows_of(seen, looks, model.dynamics.meets(looks), laws).radius.dtype == float
    kernel_step(laws, looks, model.dynamics.meets(looks))
    tracker = MatchTracker(replace(model.spec, kinds=1, template=9))
    tracker.drawing.templates = torch.ones_like(tracker.drawing.templates).as_subclass(OnApple)
    assert len(tracker._kinds()) == 1

import ast
import configparser
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.metadata import requires
from pathlib import Path

import pytest
from numba.core.caching import _CacheLocator

import stove_pl
from stove_envs.compiling import kernel_folder
from support import ROOT

SOURCE = ROOT / "src" / "stove_pl"
# A package imports only from itself and from earlier layers. Those of one layer do not import each other.
LAYERS = """
    errors formats config runtime numerics actions state tracks perception+physics rules kernels models baselines data
    evaluation modules report loggers callbacks training control studies cli
""".split()  # noqa: SIM905
PACKAGES = {package: depth for depth, layer in enumerate(LAYERS) for package in layer.split("+")}


def imports(*paths):
    files = [file for path in paths for file in [*path.rglob("*.py"), path.with_suffix(".py")] if file.exists()]
    assert files
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text()))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


def module_imports():
    """For each module of the package, the others that it imports, at its top or later."""
    files = {".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): path for path in SOURCE.rglob("*.py")}
    files = {name.removesuffix(".__init__"): path for name, path in files.items()}
    graph = {}
    for name, path in files.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        named = ((node.module, f"{node.module}.{alias.name}") for node in nodes for alias in node.names)
        graph[name] = {inner if inner in files else outer for outer, inner in named} & set(files)
    return graph


@pytest.mark.parametrize("package", PACKAGES)
def test_imports_point_one_way(package):
    used = {name[1] for name in imports(SOURCE / package) if name[0] == "stove_pl"} - {package}
    assert [other for other in used if PACKAGES[other] >= PACKAGES[package]] == []


def test_no_modules_import_each_other_in_a_cycle():
    graph = module_imports()
    assert "stove_pl.physics.laws" in graph["stove_pl.physics.pair"]
    TopologicalSorter(graph).prepare()


def test_kernels_import_only_kernels():
    """So the name of their cache covers all the code that they can call, and compiling them needs no torch."""
    kernels = {name: used for name, used in module_imports().items() if "kernel" in name}
    assert len(kernels) > 15
    assert {other for used in kernels.values() for other in used} <= set(kernels)
    files = [path.with_suffix("") for path in SOURCE.rglob("*.py") if "kernel" in str(path.relative_to(SOURCE))]
    assert "torch" not in {name[0] for name in imports(*files)}


def test_every_module_has_a_layer():
    assert {path.stem for path in SOURCE.iterdir() if path.name[0] != "_"} == {*PACKAGES, "pretrained", "py"}


def test_lightning_stays_out_of_the_models_and_torch_out_of_the_scenes():
    layers = "perception", "physics", "rules", "models", "baselines", "evaluation/metrics"
    plain = {name[0] for name in imports(*(SOURCE / layer for layer in layers))}
    assert not plain & {"pytorch_lightning", "lightning_fabric"}
    assert not {name[0] for name in imports(ROOT / "envs")} & {"torch", "stove_pl"}


def test_every_subpackage_is_listed_for_the_wheel():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    found = {".".join(path.parent.relative_to(ROOT).parts[1:]) for path in ROOT.glob("[se]*/stove*/**/__init__.py")}
    assert set(setup["options"]["packages"].split()) == found | {"stove_pl.experiments"}


def test_the_manual_lists_exactly_the_public_names():
    rows = re.findall(r"^\| `(stove[\w.]+)` \| (.*) \|$", (ROOT / "docs" / "interface.md").read_text(), re.MULTILINE)
    modules = {import_module(module): re.findall(r"`(\w+)`", names) for module, names in rows}
    assert len(modules) == 7
    for module, names in modules.items():
        assert sorted(names) == sorted(module.__all__)
        assert all(callable(getattr(module, name)) for name in names)
    assert not hasattr(stove_pl, "anything_else")
    documented = re.findall(r"^::: (.*)", (ROOT / "docs/reference/api.md").read_text(), re.MULTILINE)
    assert documented == [f"{module.__name__}.{name}" for module, names in modules.items() for name in names]


def test_the_manuals_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                    page.name
                )


def test_the_files_that_the_manual_names_exist():
    files = [
        str(path)
        for folder in ("src", "envs", "examples", "benchmarks", "tests")
        for path in (ROOT / folder).rglob("*.py")
    ]
    named = {name for page in (ROOT / "docs").rglob("*.md") for name in re.findall(r"`([\w/]+\.py)`", page.read_text())}
    assert len(named) > 30
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


def test_the_pages_that_the_code_names_exist():
    files = [file for folder in ("src", "experiments", "benchmarks", "examples") for file in (ROOT / folder).rglob("*")]
    texts = (file.read_text() for file in files if file.suffix in (".py", ".yaml", ".ipynb"))
    named = {page for text in texts for page in re.findall(r"docs/[\w/-]+\.md", text)}
    assert len(named) > 5
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_help_does_not_wait_for_torch():
    code = "import sys; from stove_pl.cli import main; main(['--help']); sys.exit('torch' in sys.modules)"
    assert "train" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_the_wheel_works_outside_the_checkout(tmp_path):
    def python(*arguments, **options):
        return subprocess.check_output([sys.executable, *map(str, arguments)], text=True, **options)

    for folder in ("src", "envs", "experiments"):
        shutil.copytree(ROOT / folder, f"copy/{folder}", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for file in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, "copy")
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "copy")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", "site", *Path("dist").glob("*.whl"))
    shutil.rmtree("copy")
    # Kernels that other tests have compiled serve the wheel too, whose folder is named for the same source code.
    for sources, marker in ((SOURCE, "kernel"), (ROOT / "envs" / "stove_envs", "")):
        theirs, name = tmp_path / "site" / sources.name, _CacheLocator.get_suitable_cache_subpath
        for file in sources.rglob("__init__.py"):
            if (compiled := kernel_folder(sources, marker) / name(file)).exists():
                shutil.copytree(compiled, kernel_folder(theirs, marker) / name(theirs / file.relative_to(sources)))
    # -S skips the hooks of the editable install, so only the dependencies come from this environment.
    paths = [
        str(tmp_path / "site"),
        *(path for path in sys.path if Path(path).name == Path(sysconfig.get_path("purelib")).name),
    ]
    installed = {"env": os.environ | {"PYTHONPATH": os.pathsep.join(paths)}}
    assert str(tmp_path) in python("-S", "-c", "import stove_envs; print(stove_envs.__file__)", **installed)
    assert "Report: " in python("-S", "site/bin/stove", "train", "gravity", "smoke", **installed)
    assert (
        json.loads(python("-S", "site/bin/stove", "evaluate", "gravity", "--json", "--frames=0", **installed))[
            "position_error"
        ]
        < 0.013
    )


def test_nothing_asks_a_model_for_its_class():
    asking = re.compile(r"isinstance\([^)]*\b(?<!nn\.)(Stove|StateSpaceModel|Supervised|Linear|Baseline|\w*Dynamics)\b")
    assert asking.search("isinstance(model, Stove | Supervised)")
    assert [path.name for path in SOURCE.rglob("*.py") if asking.search(path.read_text())] == []


def test_the_code_cites_every_equation_of_the_method_page():
    page = (ROOT / "docs" / "method.md").read_text()
    tables = re.findall(r"^\| Name \|.*\n\|[-|]+\n((?:\|.*\n)+)", page, re.MULTILINE)
    names = [line.split(" | ")[0].removeprefix("| ").lower() for table in tables for line in table.splitlines()]
    citing = [text.lower() for path in SOURCE.rglob("*.py") if "docs/method.md" in (text := path.read_text())]
    assert len(names) > 25
    assert [name for name in names if not any(f'"{name}"' in text for text in citing)] == []


def test_only_the_pygame_that_gymnasiums_extras_bring_is_required():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    theirs = {re.match(r"[\w-]+", line)[0] for line in requires("gymnasium") if line.startswith("pygame")}
    assert set(re.findall(r"pygame[\w-]*", setup["options"]["install_requires"])) == theirs

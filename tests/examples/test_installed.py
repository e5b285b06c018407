"""The examples, against our wheel in an environment of their own."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from tests.conftest import ROOT

FOLDERS = ["sdk", "protocols", "drivers", "calibration", "firmware_bridge", "emulators", "app"]
PACKAGES = ["linepulse", "blepulse"]
BUILD = "from setuptools.build_meta import build_wheel; import sys; build_wheel(sys.argv[1])"


def run(*command, cwd, env=None):
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def tracked_files():
    if (ROOT / ".git").exists():
        names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
        return [name for name in names.split("\0") if (ROOT / name).is_file()]
    inside = (path for folder in [*FOLDERS, "examples"] for path in (ROOT / folder).rglob("*"))
    paths = [path for path in [*ROOT.iterdir(), *inside] if "__pycache__" not in path.parts]
    return [path.relative_to(ROOT).as_posix() for path in paths if path.is_file()]


@dataclass
class Environment:
    folder: Path
    scripts: Path
    project: Path

    def run(self, program, *arguments):
        outer = {k: v for k, v in os.environ.items() if not k.startswith(("PYTEST", "PYTHONPATH"))}
        return run(
            shutil.which(program, path=self.scripts), *arguments, cwd=self.project, env=outer
        )


def build_wheels(source, wheels):
    for name in tracked_files():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    for project in (source, *(source / "examples" / name for name in PACKAGES)):
        run(sys.executable, "-c", BUILD, wheels, cwd=project)
    return sorted(wheels.glob("*.whl"))


def install(wheels, folder):
    """Other packages come from this environment, by links that leave out glucopulse.

    They leave out pytest's plugins too, so the examples run with nothing but pytest.
    """
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": folder, "platbase": folder})
    scripts, packages = Path(paths["scripts"]), Path(paths["purelib"])
    pip = [sys.executable, "-m", "pip", "--python", shutil.which("python", path=scripts)]
    run(*pip, "install", "-I", "--no-deps", "--no-index", "--no-compile", *wheels, cwd=folder)
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        points = entry / "entry_points.txt"
        is_plugin = points.is_file() and "[pytest11]" in points.read_text()
        if not (
            is_plugin or re.search(r"glucopulse|linepulse|blepulse|__pycache__|\.pth$", entry.name)
        ):
            (packages / entry.name).symlink_to(entry)
    return scripts


def test_the_examples_work_beside_the_wheel(tmp_path):
    """One test, so that parallel workers do not each build the wheels."""
    wheels = build_wheels(tmp_path / "source", tmp_path / "wheels")
    folder = tmp_path / "environment"
    project = shutil.move(tmp_path / "source" / "examples", tmp_path / "project")
    shutil.rmtree(tmp_path / "source")
    for name in PACKAGES:
        for built in ("build", f"glucopulse_{name}.egg-info"):
            shutil.rmtree(project / name / built)
    environment = Environment(folder, install(wheels, folder), project)

    check_contents(wheels[0])
    check_imports(environment)
    check_opens_by_address(environment)
    check_workflow(environment)
    assert "11 passed" in environment.run("python", "-m", "pytest", "blepulse")


def check_contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    wanted = {f"glucopulse/{name}" for name in tracked_files() if name.split("/")[0] in FOLDERS}
    assert shipped == wanted
    assert {".c", ".h", ".html", ".css", ".typed"} <= {Path(name).suffix for name in shipped}


def check_imports(environment):
    code = (
        "import glucopulse, linepulse; print(*glucopulse.__path__, linepulse.__file__, sep='\\n')"
    )
    places = environment.run("python", "-c", code).splitlines()
    assert len(places) == 2
    assert all(
        Path(place).resolve().is_relative_to(environment.folder.resolve()) for place in places
    )


def check_opens_by_address(environment):
    emulate = [shutil.which("glucopulse", path=environment.scripts), "emulate", "linepulse?speed=0"]
    with subprocess.Popen(emulate, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            address = emulator.stdout.readline().strip()
            assert address.startswith("linepulse:///")
            arguments = ["record", address, "--seconds", "2", "--out", "pulse.csv", "--json"]
            recorded = json.loads(environment.run("glucopulse", *arguments))
        finally:
            emulator.terminate()
    assert (recorded["samples"], recorded["lost_samples"]) == (200, 0)


def check_workflow(environment):
    installing, *steps = re.findall(
        r"^ +run: (.*)", (environment.project / "ci.yml").read_text(), re.M
    )
    assert "pip install" in installing
    for step in steps:
        environment.run(*shlex.split(step))
    cases = ElementTree.parse(environment.project / "tests.xml").findall(".//testcase")
    assert not [case.get("name") for case in cases if len(case)]
    assert sum(case.get("classname").endswith("TestLinePulse") for case in cases) == 11
    assert (environment.project / "conformance.xml").is_file()

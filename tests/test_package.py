"""What a user installs works outside the checkout."""

import shutil
import sys
import tarfile
from importlib.metadata import metadata

from support import EXAMPLES, ROOT, command

SOURCES = ["choreo_dialect", "passes", "runtime", "tools"]


def test_the_wheel_holds_all_that_it_needs(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in SOURCES:
        shutil.copytree(ROOT / folder, source / folder)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    done = command(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source)
    assert done.returncode == 0, done.stderr
    shutil.rmtree(source)

    def count(folder):
        return len(list(folder.rglob("*.py")))

    assert count(site) == sum(count(ROOT / folder) for folder in SOURCES)
    assert not (site / "tools").exists() and not (site / "passes").exists()
    outside = {"env": {"PYTHONPATH": str(site)}, "cwd": tmp_path}
    where = "import choreo_passes, choreo_dialect; print(choreo_passes, choreo_dialect)"
    assert command(sys.executable, "-c", where, **outside).stdout.count(str(site)) == 2
    arguments = [EXAMPLES / "ring_sum.pvl", "--cp-project", "-t", "pvl"]
    installed = command(site / "bin" / "choreo-opt", *arguments, **outside)
    assert "void RingSum_run(" in installed.stdout, installed.stderr


def test_the_sdist_builds_and_has_no_tests_that_could_not_run(tmp_path):
    source = tmp_path / "source"
    for folder in (*SOURCES, "tests"):
        shutil.copytree(ROOT / folder, source / folder)
    for name in ("pyproject.toml", "README.md", "MANIFEST.in"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_sdist('dist')"
    done = command(sys.executable, "-c", build, cwd=source)
    assert done.returncode == 0, done.stderr
    with tarfile.open(next((source / "dist").iterdir())) as archive:
        folders = {name.split("/")[1] for name in archive.getnames() if "/" in name}
    assert folders >= set(SOURCES) and "tests" not in folders


def test_each_command_gives_our_version():
    described = metadata("choreo-dialect")
    assert described["Keywords"] and described.get_all("Classifier")
    for arguments in (["choreo-opt"], ["choreo"], [sys.executable, "-m", "choreo_tools"]):
        assert f" {described['Version']}" in command(*arguments, "--version").stdout

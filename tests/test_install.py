"""What is built from the repository runs away from it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests import needs

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
ALONE = ["--no-deps", "--no-build-isolation"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def files(folder):
    found = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in found if path.is_file()}


@pytest.mark.xdist_group("install")
def test_a_wheel_and_a_git_url_install_all_files_and_run_outside_the_checkout(tmp_path):
    git, repository = needs.program("git"), tmp_path / "repository"
    shutil.copytree(ROOT / "gapwatch", repository / "gapwatch")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, repository)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "all"]):
        run(git, *step, cwd=repository)
    run(*PIP, "install", *ALONE, "--target", tmp_path / "git", f"git+{repository.as_uri()}")
    assert files(tmp_path / "git" / "gapwatch") == files(ROOT / "gapwatch")

    # A new environment that borrows this one's dependencies, but not its gapwatch.
    home = tmp_path / "env"
    venv.create(home)
    packages = next(home.glob("lib/*/site-packages"))
    outside = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    run(*PIP, "wheel", *ALONE, "--wheel-dir", tmp_path, repository)
    wheel = next(tmp_path.glob("*.whl"))
    run(*PIP, "--python", home / "bin/python", "install", "--no-deps", wheel, env=outside)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert files(packages / "gapwatch") == files(ROOT / "gapwatch")

    (tmp_path / "in.csv").write_text("time,a\n2026-01-05T00:00:00Z,1\n2026-01-05T00:01:00Z,2\n")
    command, there = home / "bin/gapwatch", {"cwd": tmp_path, "env": outside}
    run(command, "replay", "in.csv", "--out", "out", **there)
    assert len((tmp_path / "out/bins.csv").read_text().splitlines()) == 3
    there["env"] |= {"GAPWATCH_HTTP__LISTEN": "127.0.0.1:0"}
    assert "anomaly" in run(command, "demo", **there)

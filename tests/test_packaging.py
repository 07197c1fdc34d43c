"""The wheel holds the whole product, and works with no checkout in sight."""

import os
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.process import ROOT

PACKAGES = ("sip2/", "storage/", "gateway/", "http/gateway_http/")


def run(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def test_an_installed_wheel_runs_the_demo(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    source, installed, elsewhere = (tmp_path / name for name in ("source", "installed", "cwd"))
    tracked = run("git", "ls-files", "-z", cwd=ROOT).split("\0")[:-1]
    for name in tracked:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)

    # By way of a source archive, so that it too is shown to be complete.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source, cwd=tmp_path)
    shutil.rmtree(source)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {name.removeprefix("http/") for name in tracked if name.startswith(PACKAGES)}

    options = ("--no-deps", "--no-index", "--no-compile", "--target", installed)
    run(sys.executable, "-m", "pip", "install", *options, wheel, cwd=tmp_path)
    elsewhere.mkdir()
    # -S reads no .pth file, so an editable install cannot fill in for what the wheel lacks.
    path = os.pathsep.join([str(installed), *site.getsitepackages()])
    there = {"cwd": elsewhere, "env": {**os.environ, "PYTHONPATH": path}}
    python = sys.executable, "-S"
    places = (
        "import gateway, gateway_http; print(gateway.__file__, gateway_http.__file__, sep='\\n')"
    )
    for place in run(*python, "-c", places, **there).splitlines():
        assert Path(place).is_relative_to(installed)
    tour = run(*python, installed / "bin/sip2-gateway", "demo", "--once", **there)
    assert "Every step of the tour held." in tour
    assert list(elsewhere.iterdir()) == []

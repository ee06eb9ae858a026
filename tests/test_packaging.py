"""The wheel, built by way of the source archive as a release is, and run away from the checkout."""

import os
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, CHECKOUT], check=True)
    with zipfile.ZipFile(next(folder.glob("plumeline-*-py3-none-any.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def run(unpacked, *words):
    """With the dependencies at hand, but not the editable install: -S leaves its .pth file unread."""
    env = {**os.environ, "PYTHONPATH": os.pathsep.join([str(unpacked), *site.getsitepackages()])}
    command = [sys.executable, "-S", *map(str, words)]
    return subprocess.run(command, cwd=unpacked.parent, env=env, stdout=subprocess.PIPE, text=True, check=True).stdout


@pytest.mark.parametrize(
    ("source", "packed"),
    [
        ("systemd", "gateway/systemd"),
        ("gateway/room/schemas", "gateway/room/schemas"),
        ("hil/scenarios", "hil/scenarios"),
    ],
)
def test_the_wheel_holds_the_unit_examples_schemas_and_scenarios(unpacked, source, packed):
    assert contents(unpacked / packed) == contents(CHECKOUT / source) != {}


def test_the_wheel_holds_every_module_and_nothing_beside_its_packages(unpacked):
    packages = {path.name for path in unpacked.iterdir() if path.suffix != ".dist-info"}
    assert packages == {"drivers", "gateway", "hil"}
    modules = [path.relative_to(CHECKOUT) for package in packages for path in (CHECKOUT / package).rglob("*.py")]
    assert [module for module in modules if not (unpacked / module).exists()] == []


def test_the_wheel_installs_checks_and_replays_outside_the_checkout(unpacked, tmp_path):
    assert run(unpacked, "-c", "import gateway; print(gateway.__file__)").startswith(str(unpacked))
    run(unpacked, "-m", "gateway", "install", "west", "--root", tmp_path)
    config, log = tmp_path / "etc/plumeline/west.toml", tmp_path / "log.csv"
    assert "is valid" in run(unpacked, "-m", "gateway", "check", config)
    log.write_text("t,s1,s2,s3\n" + "".join(f"{t},2,{2 + 5 * (t > 800)},2\n" for t in range(900)))
    assert '"state":"alarm"' in run(unpacked, "-m", "hil", "replay", log, "--config", config, "--json").replace(" ", "")

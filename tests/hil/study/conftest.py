import json

import pytest

from hil.cli import main

PAPER = {
    "model": "gaussian",
    "mean": 0.0,
    "sigma": 1.0,
    "min_rise": 1.0,
    "alpha": 0.01,
    "leak_interval": "100s",
    "hop_right": "10s",
    "hop_left": "20s",
    "settle": "100s",
}


@pytest.fixture
def array(tmp_path):
    """Writes a configuration of sensors s1, s2... and returns its path. A key set to None is left out."""

    def write(sensors, each="", **detector):
        keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in detector.items() if value is not None)
        tables = "".join(f'[[sensor]]\nname = "s{place + 1}"\n{each}\n' for place in range(sensors))
        path = tmp_path / "array.toml"
        path.write_text(f'[gateway]\nid = "study"\n[detector]\n{keys}{tables}')
        return path

    return write


@pytest.fixture
def paper(array):
    """The paper's experiment, with changes."""
    return lambda sensors=5, **changes: array(sensors, **PAPER | changes)


@pytest.fixture
def hil(capsys):
    """Runs `plumeline-hil` and returns what it printed: parsed with --json, and the error if `status` is not 0."""

    def run(*words, status=0):
        try:
            code = main([str(word) for word in words])
        except SystemExit as leaving:
            code = leaving.code
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out) if "--json" in words else out

    return run


@pytest.fixture
def write_log(tmp_path):
    def write(readings):
        header = ",".join(["time", *(f"s{place + 1}" for place in range(readings.shape[1]))])
        rows = (",".join([str(tick), *(f"{value:.4f}" for value in row)]) for tick, row in enumerate(readings))
        path = tmp_path / "log.csv"
        path.write_text("\n".join([header, *rows, ""]))
        return path

    return write

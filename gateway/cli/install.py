"""Write the systemd unit and a starter configuration, and print the commands that come next.

The unit runs this same Python. A configuration that exists is never touched, nor is a unit that you wrote or edited.
Run it again after an upgrade, or with another name for a second line of sensors.

examples:
  sudo plumeline install west
  plumeline install west --dry-run
"""

import argparse
import hashlib
import os
import re
import shlex
import shutil
import socket
import stat
import sys
import tempfile
from pathlib import Path

import gateway
from gateway.errors import CommandFailedError, InputError

UNIT = Path("/etc/systemd/system/plumeline@.service")
CONFIG_FOLDER = Path("/etc/plumeline")

_NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"  # What a unit's instance, a file and a topic can all carry as it is.
_SHIPPED_PROGRAM = "/usr/bin/env plumeline"
_HIDDEN_FROM_SERVICE = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="ID", help="the gateway's id; default: this machine's name")
    parser.add_argument("--dry-run", action="store_true", help="say what would be written, and write nothing")
    parser.add_argument("--root", type=Path, default=Path("/"), metavar="FOLDER", help="write under this folder, not /")


def run(args: argparse.Namespace) -> int:
    name = socket.gethostname().partition(".")[0] if args.name is None else args.name
    if not re.fullmatch(_NAME, name):
        raise InputError(f"{name!r} cannot name a service; give an id of letters, digits, - and _, such as west")
    config = CONFIG_FOLDER / f"{name}.toml"
    unit_path, config_path = (args.root / path.relative_to("/") for path in (UNIT, config))
    try:
        print(_place_unit(unit_path, args.dry_run))
        print(_place_config(config_path, name, args.dry_run))
    except OSError as error:
        hint = "; run this with sudo, or try it out with --root FOLDER" if isinstance(error, PermissionError) else ""
        raise CommandFailedError(f"{error.filename or args.root}: {error.strerror}{hint}") from None
    if obstacle := _out_of_reach():
        print(f"warning: the service cannot run this installation: {obstacle}.", file=sys.stderr)
        print("Install into a virtual environment such as /opt/plumeline, and run this from there.", file=sys.stderr)
    print(_next_steps(name, config))
    return 0


def _place_unit(path: Path, dry_run: bool) -> str:
    program = f"{_unit_word(sys.executable)} -I -m gateway"
    unit = _sealed(_shipped(UNIT.name).replace(_SHIPPED_PROGRAM, program))
    if os.path.lexists(path):
        found = "" if path.is_symlink() else path.read_text(encoding="utf-8", errors="replace")
        if found == unit:
            return f"kept {path}: it is up to date"
        if found != _sealed(found.partition("\n")[2]):
            return f"kept {path}: it is your own; move it away to get one that runs {program}"
    return f"{_write(path, unit, dry_run)}, which runs {program}"


def _place_config(path: Path, name: str, dry_run: bool) -> str:
    if os.path.lexists(path):
        return f"kept {path}: it is your own"
    return _write(path, _shipped("example.toml").replace("west", name), dry_run)


def _shipped(name: str) -> str:
    """A wheel has the folder inside the package, and a checkout beside it."""
    package = Path(gateway.__file__).parent
    folder = package / "systemd" if (package / "systemd" / name).exists() else package.parent / "systemd"
    return (folder / name).read_text(encoding="utf-8")


def _sealed(unit: str) -> str:
    """With a checksum in front, by which a later run tells an untouched unit from an edited one."""
    checksum = hashlib.sha256(unit.encode()).hexdigest()[:16]
    return f"# From `plumeline install`, which renews this file unless it was edited. sha256:{checksum}\n{unit}"


def _unit_word(path: str) -> str:
    """A program's path as a unit must spell it."""
    if not path.isprintable() or set(path) & set("\"'\\"):
        raise InputError(f"systemd cannot run {path!r}; install under a path without quotes or backslashes")
    escaped = path.replace("%", "%%")
    return f'"{escaped}"' if " " in path else escaped


def _write(path: Path, text: str, dry_run: bool) -> str:
    """Whole or not at all, and readable by the service whatever the umask."""
    if dry_run:
        return f"would write {path}"
    for folder in reversed(path.parents):
        if not folder.exists():
            folder.mkdir()
            folder.chmod(0o755)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".plumeline-") as scratch:
        draft = Path(scratch, "draft")
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.chmod(0o644)
        draft.replace(path)
    return f"wrote {path}"


def _out_of_reach() -> str | None:
    """Why the unit's sandbox, or its user, could not get at this Python and this package."""
    for path in (Path(sys.executable), Path(sys.executable).resolve(), Path(gateway.__file__).resolve()):
        for folder in path.parents:
            if str(folder) in _HIDDEN_FROM_SERVICE:
                return f"{path} is under {folder}, which is hidden from it"
            if not folder.stat().st_mode & stat.S_IXOTH:
                return f"{folder} is closed to other users"
    return None


def _next_steps(name: str, config: Path) -> str:
    script, on_path = Path(sys.executable).with_name("plumeline"), shutil.which("plumeline")
    is_known = on_path is not None and Path(on_path).resolve() == script.resolve()
    program = "plumeline" if is_known else shlex.join([sys.executable, "-m", "gateway"])
    steps = {
        f"sudoedit {config}": "the broker, the port, the sensors and min_rise",
        f"{program} check --config {config}": "",
        f"{program} probe --config {config}": "does every sensor answer?",
        "sudo systemctl daemon-reload": "",
        f"sudo systemctl enable --now plumeline@{name}": "",
        f"{program} watch --config {config}": "",
    }
    return "\n".join(["", "Next:", *(f"  {step}  # {why}" if why else f"  {step}" for step, why in steps.items())])

"""Runs one subcommand of a program.

A subcommand is a module with `add_arguments(parser)` and `run(args) -> int`, and its docstring is its help. Only the
chosen one is imported, which keeps the daemon small.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Mapping, Sequence

from gateway.errors import CommandFailedError, InputError

HIL_EXTRA = ("amqtt", "matplotlib")


def dispatch(program: str, about: str, package: str, commands: Mapping[str, str], argv: Sequence[str] | None) -> int:
    """Parse `argv`, run the module of `package` that it names, and return the exit status."""
    # Before numpy loads: nothing here gains from BLAS threads, and idle ones spin.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    argv = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(prog=program, description=about)
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    choices = parser.add_subparsers(title="commands", dest="subcommand", metavar="COMMAND")
    for name, summary in commands.items():
        command = choices.add_parser(name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter)
        if argv and argv[0] == name:
            module = importlib.import_module(f"{package}.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
    args = parser.parse_args(argv)
    if args.version:
        from importlib.metadata import version

        print(f"{program} {version('plumeline')}")
        return 0
    if args.subcommand is None:
        parser.print_help(sys.stderr)
        return 2
    try:
        return int(module.run(args))
    except (InputError, CommandFailedError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except ModuleNotFoundError as error:
        if error.name not in HIL_EXTRA:
            raise
        print(f"this needs {error.name}; install plumeline with its hil extra: pip install '.[hil]'", file=sys.stderr)
        return 1
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130

"""Turns a TBtrans input into a device file: python -m findgf.convert RUN.fdf DIR. It needs sisl."""

import argparse
import importlib.util
import os
import shlex
import sys
from pathlib import Path

from ._errors import Error, InputError
from ._save import save_device
from ._tbtrans import TbtransInput

__all__ = ["convert"]


def convert(fdf: str | os.PathLike[str], folder: str | os.PathLike[str]) -> list[str]:
    """Writes folder/device.toml and its matrices. Returns the options that are not honoured."""
    if importlib.util.find_spec("sisl") is None:
        raise InputError("SIESTA's files are read by sisl: pip install 'findgf[siesta]'")
    given = TbtransInput(Path(fdf))
    save_device(given.device, folder, **given.settings)
    return list(dict.fromkeys(given.ignored))


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m findgf.convert", description="Converts a TBtrans input.")
    parser.add_argument("fdf", help="the input; the files that it names are relative to it")
    parser.add_argument("folder", help="for device.toml and its matrices")
    options = parser.parse_args()
    try:
        ignored = convert(options.fdf, options.folder)
    except (Error, OSError) as error:
        print(f"findgf: {error}", file=sys.stderr)
        sys.exit(error.status if isinstance(error, Error) else 1)
    for option in ignored:
        print(f"findgf: not honoured: {option}", file=sys.stderr)
    file, output = (shlex.quote(os.path.abspath(Path(options.folder) / name)) for name in ("device.toml", "results"))
    print(f"Run it with: mpirun findgf transport {file} --output {output}")


if __name__ == "__main__":
    _main()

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
from ._tbtrans.values import energy, is_number

__all__ = ["convert"]


def convert(fdf: str | os.PathLike[str], folder: str | os.PathLike[str], voltage: float | None = None) -> list[str]:
    """Writes folder/device.toml and its matrices. Returns the options that are not honoured.

    `voltage` overrides the input's. What looks amiss goes into the file's `warnings`, which each run repeats.
    """
    return _converted(fdf, folder, voltage).ignored


def _converted(fdf: str | os.PathLike[str], folder: str | os.PathLike[str], voltage: float | None) -> TbtransInput:
    if importlib.util.find_spec("sisl") is None:
        raise InputError("SIESTA's files are read by sisl: pip install 'findgf[siesta]'")
    given = TbtransInput(Path(fdf), voltage)
    save_device(given.device, folder, **given.settings)
    return given


def _volts(text: str) -> float:
    words = text.replace(":", " ").split()
    try:
        return energy(words + ["eV"] * is_number(text), v=1)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m findgf.convert", description="Converts a TBtrans input.")
    parser.add_argument("fdf", help="the input; the files that it names are relative to it")
    parser.add_argument("folder", help="for device.toml and its matrices")
    parser.add_argument("-V", dest="voltage", type=_volts, help="the bias in volts, or as in 50:meV")
    options = parser.parse_args()
    try:
        given = _converted(options.fdf, options.folder, options.voltage)
    except (Error, OSError) as error:
        print(f"findgf: {error}", file=sys.stderr)
        sys.exit(error.status if isinstance(error, Error) else 1)
    for warning in given.device.warnings:
        print(f"findgf: warning: {warning}", file=sys.stderr)
    for option in given.ignored:
        print(f"findgf: not honoured: {option}", file=sys.stderr)
    file, output = (shlex.quote(os.path.abspath(Path(options.folder) / name)) for name in ("device.toml", "results"))
    print(f"Run it with: mpirun findgf transport {file} --output {output}")


if __name__ == "__main__":
    _main()

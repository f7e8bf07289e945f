"""Turns a TBtrans input into a device file: python -m findgf.convert RUN.fdf DIR. It needs sisl."""

import os
import shlex
import sys
from pathlib import Path

from ._errors import Error, InputError
from ._save import save_device
from ._tbtrans.arguments import parsed, parser_for, read_input, say

__all__ = ["convert"]


def convert(fdf: str | os.PathLike[str], folder: str | os.PathLike[str], voltage: float | None = None) -> list[str]:
    """Writes folder/device.toml and its matrices. Returns the options that are not honoured.

    `voltage` overrides the input's. What looks amiss goes into the file's `warnings`, which each run repeats.
    """
    return _converted(Path(fdf), folder, voltage)[0]


def _converted(fdf: Path, folder: str | os.PathLike[str], voltage: float | None) -> tuple[list[str], list[str]]:
    """With the warnings."""
    given = read_input(fdf, {}, voltage)
    if len(given.pieces) > 1:
        raise InputError(f"{fdf}: a device file has one dH and dSE for all energies and k-points; run findgf-tbtrans")
    with given.naming_faults():
        device = given.device_of(given.pieces[0])
    save_device(device, folder, **given.settings_of(given.pieces[0], with_sums=True))
    return given.ignored, device.warnings


def _main() -> None:
    parser = parser_for("python -m findgf.convert", "Converts a TBtrans input.")
    parser.add_argument("folder", help="for device.toml and its matrices")
    options = parsed(parser)
    try:
        ignored, warnings = _converted(options.fdf, options.folder, options.voltage)
    except (Error, OSError) as error:
        print(f"findgf: {error}", file=sys.stderr)
        sys.exit(error.status if isinstance(error, Error) else 1)
    say("warning", warnings)
    say("not honoured", ignored)
    file, output = (shlex.quote(os.path.abspath(Path(options.folder) / name)) for name in ("device.toml", "results"))
    print(f"Run it with: mpirun findgf transport {file} --output {output}")


if __name__ == "__main__":
    _main()

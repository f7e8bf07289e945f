"""findgf-tbtrans: runs a TBtrans input, and writes its TBT.nc."""

import argparse
import contextlib
import importlib.util
import io
import shutil
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import scipy.sparse as sp

from .._device import Device, Spin
from .._errors import Error, InputError
from .._results import TransportResults
from .._transport import transport
from .arguments import parsed, parser_for, read_input, say
from .fdf import Fdf
from .links import Links
from .values import plain
from .world import World

_PRECISIONS = {"single": "f4", "float": "f4", "double": "f8"}


def _options() -> argparse.Namespace:
    parser = parser_for("findgf-tbtrans", "Runs a TBtrans input, also under mpirun, and writes <SystemLabel>.TBT.nc.")
    parser.add_argument("-D", dest="directory", help="the folder for the results, in place of TBT.Directory")
    parser.add_argument("-L", dest="label", help="in place of SystemLabel")
    parser.add_argument("-HS", dest="hamiltonian", help="in place of TBT.HS")
    parser.add_argument(
        "-fdf", dest="values", action="append", default=[], metavar="LABEL:VALUE", help="as in TBT.Elecs.Eta:1:meV"
    )
    parser.add_argument("--resume", action="store_true", help="go on from the points of a run that was stopped")
    parser.add_argument("--threads", type=int, default=0, help="of each rank (default: its share of the cores)")
    parser.add_argument("--energy-groups", type=int, default=0, help="as for findgf transport")
    return parsed(parser)


def _precision_of(fdf: Fdf) -> str:
    word = fdf.word("CDF.Precision", "single")
    if plain(word) not in _PRECISIONS:
        raise ValueError(f"{word!r} is neither single nor double")
    return _PRECISIONS[plain(word)]


def _without_entries(device: Device) -> Device:
    """The share of a rank that has read nothing."""
    home = (device.hamiltonian[0] if isinstance(device.hamiltonian, Spin) else device.hamiltonian)[0, 0]
    empty = sp.csr_array(home.shape)
    return replace(
        device,
        hamiltonian=Spin(empty, empty) if isinstance(device.hamiltonian, Spin) else empty,
        overlap=None if device.overlap is None else empty,
        positions=None,
    )


class _Director:
    """The first rank's part: it reads the input, and writes the files."""

    def __init__(self, options: argparse.Namespace) -> None:
        if importlib.util.find_spec("netCDF4") is None:
            raise InputError("a TBT.nc is written by netCDF4: pip install 'findgf[siesta]'")
        named = {"TBT.Directory": options.directory, "SystemLabel": options.label, "TBT.HS": options.hamiltonian}
        overrides = {label: words for label, *words in (each.split(":") for each in options.values)}
        for label in (label for label, words in overrides.items() if not any(words)):
            raise InputError(f"-fdf {label} has no value; write it as in -fdf TBT.DOS.Gf:true")
        overrides |= {label: [word] for label, word in named.items() if word}
        self.given = given = read_input(options.fdf, overrides, options.voltage)
        with given.naming_faults():
            folder, label = Path(given.fdf.word("Directory", ".")), given.fdf.word("SystemLabel", "siesta", ("",))
            self._precision = _precision_of(given.fdf)
        from .tbt_file import require_group_name

        for attached in given.junction.attached:
            require_group_name(attached.electrode.name)
        spins = [("_UP", "_DN")[spin] * given.hamiltonian.spin.is_polarized for spin in given.junction.spins]
        self._paths = [folder / f"{label}.TBT{spin}.nc" for spin in spins]
        self._work = folder / f"{label}.TBT{spins[0] * (len(spins) == 1)}.findgf"
        self._links = Links(given)
        self._files: list[Any] = []
        self._said: set[str] = set()
        self._start = self._shown = time.monotonic()
        self._done = 0
        say("not honoured", given.ignored)

    def folder_of(self, number: int) -> Path:
        return self._work / str(number) if len(self.given.pieces) > 1 else self._work

    def job_of(self, number: int) -> tuple[Device, dict[str, Any]]:
        """For the other ranks. The first has `device` instead."""
        piece = self.given.pieces[number]
        with self.given.naming_faults():
            self.device = replace(self.given.device_of(piece), is_share=True)
        self._warn(self.device.warnings)
        settings = self.given.settings_of(piece, with_sums=False)
        return _without_entries(self.device), settings | {"output": self.folder_of(number), "by_kpoint": True}

    def _warn(self, texts: list[str]) -> None:
        say("warning", [text for text in texts if text not in self._said])
        self._said.update(texts)

    def show(self, done: int, total: int) -> None:
        now = time.monotonic()
        if now - self._shown > min(max(5, (now - self._start) / 3), 300):
            part = f" in part {self._done + 1} of {len(self.given.pieces)}" * (len(self.given.pieces) > 1)
            print(f"{done} of {total} points{part}", flush=True)
            self._shown = now

    def take(self, number: int, results: TransportResults) -> None:
        import netCDF4

        from .tbt_file import TbtFile

        for flavour, path in enumerate(self._paths if not self._files else []):
            self._files.append(TbtFile(self._work / path.name, self.given, self._links, flavour, self._precision))
        with netCDF4.Dataset(self.folder_of(number) / "results.h5") as stored:
            stored.set_auto_mask(False)
            for file in self._files:
                file.take(self.given.pieces[number], stored)
        self._done += 1
        self._warn(results.warnings)
        if self._links.are_merged:
            self._warn(
                ["bonds that differ only by a lattice vector with no k-points have their currents on one of them"]
            )
        for name, current in zip(results.lead_names, [] if results.current is None else results.current, strict=False):
            spins = "one spin" if self.given.hamiltonian.spin.is_polarized and len(self._paths) == 1 else "both spins"
            print(f"current from {name}, of {spins}: {current:.6g} A")

    def finish(self) -> None:
        for file, path in zip(self._files, self._paths, strict=True):
            file.close()
            if path.exists():
                say("note", [f"the earlier {path} is now {path.replace(f'{path}.old')}"])
            (self._work / path.name).replace(path)
        for number in range(len(self.given.pieces)):
            shutil.rmtree(self.folder_of(number) / "checkpoint", ignore_errors=True)
        counts = f"{len(self.given.energies)} energies at {len(self.given.kpoints)} k-points"
        print(f"{counts} took {time.monotonic() - self._start:.1f} s; wrote {' and '.join(map(str, self._paths))}")


def _run(options: argparse.Namespace, world: World) -> None:
    directors: list[_Director] = []  # on the first rank

    def begin() -> int:
        directors.append(_Director(options))
        return len(directors[0].given.pieces)

    def run_piece(number: int) -> None:
        share, settings = world.from_first(lambda: directors[0].job_of(number))
        results = transport(
            directors[0].device if directors else share,
            comm=world,
            progress=directors[0].show if directors else None,
            resume=options.resume,
            threads=options.threads,
            energy_groups=options.energy_groups,
            **settings,
        )
        world.from_first(lambda: directors[0].take(number, results))

    for number in range(world.from_first(begin)):
        run_piece(number)
    world.from_first(lambda: directors[0].finish())


def main() -> None:
    world = World()
    with contextlib.ExitStack() as quiet:
        if world.rank > 0:
            quiet.enter_context(contextlib.redirect_stdout(io.StringIO()))
            quiet.enter_context(contextlib.redirect_stderr(io.StringIO()))
        try:
            _run(_options(), world)
        except Error as error:
            print(f"findgf: {error}", file=sys.stderr)
            sys.exit(error.status)
        except KeyboardInterrupt:
            sys.exit("findgf: stopped; --resume goes on from here")

"""What the converter and findgf-tbtrans share of their command lines."""

import argparse
import importlib.util
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from .._errors import InputError
from . import TbtransInput
from .values import energy, is_number


def read_input(path: Path, overrides: Mapping[str, list[str]], voltage: float | None) -> TbtransInput:
    if importlib.util.find_spec("sisl") is None:
        raise InputError("SIESTA's files are read by sisl: pip install 'findgf[siesta]'")
    return TbtransInput(path, {**overrides, **({} if voltage is None else {"TBT.Voltage": [f"{voltage:.17g}", "eV"]})})


def _volts(text: str) -> float:
    words = text.replace(":", " ").split()
    try:
        return energy(words + ["eV"] * is_number(text.strip()), v=1)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def parser_for(program: str, description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=program, description=description)
    parser.add_argument("fdf", type=Path, help="the input; the files that it names are relative to it")
    parser.add_argument("-V", dest="voltage", type=_volts, help="the bias in volts, or as in 50:meV")
    return parser


def parsed(parser: argparse.ArgumentParser) -> argparse.Namespace:
    # argparse would take -0.5:eV for an option.
    return parser.parse_args([f" {word}" if re.match(r"-[\d.].*[a-zA-Z]", word) else word for word in sys.argv[1:]])


def say(kind: str, texts: Iterable[str]) -> None:
    for text in texts:
        print(f"findgf: {kind}: {text}", file=sys.stderr, flush=True)

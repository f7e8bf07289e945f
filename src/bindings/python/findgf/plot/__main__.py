import argparse
from pathlib import Path

from . import plot_folder


def _main() -> None:
    parser = argparse.ArgumentParser(prog="python -m findgf.plot", description="Draws the results of a transport run.")
    parser.add_argument("folder", help="the run's --output")
    folder = parser.parse_args().folder
    if not (Path(folder) / "results.h5").is_file():
        parser.error(f"{folder} has no results.h5")
    try:
        paths = plot_folder(folder)
    except (OSError, KeyError) as error:
        parser.error(f"cannot draw {folder}: {error}")
    print("\n".join(map(str, paths)) or "there is nothing to draw: the run has no transmission, DOS or positions")


if __name__ == "__main__":
    _main()

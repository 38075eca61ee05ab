"""`tumour-dolfinx export DIR --output FILE`."""

import argparse
from pathlib import Path

from .console import on_first_rank
from .mesh import SPACING, spacing_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        metavar="DIR",
        help="the results folder of a run, or that of a fit to scans, which gives the chance of "
        "tumour in each voxel",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        required=True,
        help="its extension gives the kind: a surface (.stl .obj .ply .vtp .vtk), a mesh (.vtu "
        ".msh), an outline (.csv .geojson) or a mask (.nii .nii.gz .nrrd .mha .mgz .tif .png)",
    )
    parser.add_argument(
        "--time",
        type=float,
        metavar="T",
        help="the time of a saved frame, or any time of a fit's data (default: the last)",
    )
    parser.add_argument(
        "--like",
        metavar="SCAN",
        help="an image or a DICOM folder, whose grid, frame and unit FILE gets (default for a "
        "mask: the file that the run began from)",
    )
    parser.add_argument("--spacing", **SPACING)
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    parser.add_argument(
        "-j", "--jobs", type=int, metavar="N", help="for a fit: runs at a time, as in `fit`"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def run(arguments: argparse.Namespace) -> int:
    folder = Path(arguments.folder).expanduser().absolute()
    is_fit = on_first_rank(
        lambda: (folder / "fit.json").is_file() and not (folder / "summary.json").exists()
    )
    text = _forecast(arguments, folder) if is_fit else on_first_rank(lambda: _export(arguments))
    if not arguments.quiet:
        print(text)
    return 0


def _forecast(arguments: argparse.Namespace, folder: Path) -> str:
    from ..fitting.forecasting.budget import budget_lines
    from ..fitting.forecasting.export import Forecaster

    path, t, found = on_first_rank(lambda: Forecaster.load(folder)).export(
        arguments.output,
        arguments.time,
        arguments.like,
        spacing_of(arguments.spacing),
        arguments.overwrite,
        arguments.jobs,
        executor=None,
        progress=False if arguments.quiet else None,
    )
    failed = f", of which {found['failed_runs']} failed" * bool(found["failed_runs"])
    saved = (
        f"Saved the chance of tumour at t = {t:.6g} as {path}, from {found['runs']} runs{failed}."
    )
    return "\n".join([*budget_lines(found), saved])


def _export(arguments: argparse.Namespace) -> str:
    from ..analysis.result import load

    result = load(arguments.folder)
    path = result.export(
        arguments.output,
        arguments.time,
        like=arguments.like,
        spacing=spacing_of(arguments.spacing),
        overwrite=arguments.overwrite,
    )
    t = result.frames[-1].t if arguments.time is None else result.frame(arguments.time).t
    return f"Saved the shape at t = {t:.6g} as {path}."

"""`tumour-dolfinx export DIR --output FILE`."""

import argparse

from .console import on_first_rank
from .mesh import SPACING, spacing_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the results folder of a run")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        required=True,
        help="its extension gives the kind: a surface (.stl .obj .ply .vtp .vtk), a mesh (.vtu "
        ".msh), an outline (.csv .geojson) or a mask (.nii .nii.gz .nrrd .mha .mgz .tif .png)",
    )
    parser.add_argument(
        "--time", type=float, metavar="T", help="the time of a saved frame (default: the last)"
    )
    parser.add_argument(
        "--like",
        metavar="SCAN",
        help="an image or a DICOM folder, whose grid, frame and unit FILE gets (default for a "
        "mask: the file that the run began from)",
    )
    parser.add_argument("--spacing", **SPACING)
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def run(arguments: argparse.Namespace) -> int:
    print(on_first_rank(lambda: _export(arguments)))
    return 0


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

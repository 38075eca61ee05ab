"""What users get who install the package or start the image."""

import os
import shutil
import sys
import zipfile
from pathlib import Path

import pytest

SOURCES = ("pyproject.toml", "README.md", "LICENSE", "CITATION.cff", "MANIFEST.in")


@pytest.fixture
def wheel(launch, repository, tmp_path):
    """Built from the sdist, so that what the sdist lacks is missed here too."""
    source = tmp_path / "source"
    for name in ("forms", "tumour_dolfinx"):
        shutil.copytree(repository / name, source / name, symlinks=True)
    for name in SOURCES:
        shutil.copy(repository / name, source)
    launch(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", source)
    shutil.rmtree(source)
    (wheel,) = tmp_path.glob("dist/*.whl")
    return wheel


def test_wheel_holds_every_file_of_the_package_and_no_other(wheel, repository):
    expected = {
        Path(folder, name).relative_to(repository).as_posix()
        for folder, _, names in os.walk(repository / "tumour_dolfinx", followlinks=True)
        for name in names
        if "__pycache__" not in folder
    }
    assert {"tumour_dolfinx/py.typed", "tumour_dolfinx/forms/__init__.py"} <= expected
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected
        assert any(name.endswith("/LICENSE") for name in archive.namelist())


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_new_environment_runs_and_plots_the_spheroid(origin, wheel, launch, repository, tmp_path):
    """Downloads the newest versions that pyproject.toml allows."""
    with_host = repository.as_uri().replace("//", "//localhost", 1)  # which older pip asks for
    address = wheel.as_uri() if origin == "wheel" else f"git+{with_host}"
    launch(sys.executable, "-m", "venv", "new")
    launch("new/bin/pip", "install", f"tumour-dolfinx[binary] @ {address}", timeout=1800)
    fresh = {"PATH": "/usr/bin:/bin"}
    launch("new/bin/python", repository / "scripts" / "main_job.py", env=fresh, timeout=900)
    shutil.rmtree(tmp_path / "new")  # over a gigabyte


@pytest.fixture
def echoed(launch, repository, tmp_path):
    """Run a script of docker/, with the programs that it starts replaced by their echoes."""
    for name in ("docker", "jupyter", "mpiexec", "tumour-dolfinx"):
        (tmp_path / name).write_text(f'#!/bin/sh\necho {name} "$@"\n')
        (tmp_path / name).chmod(0o755)

    def echoed(script, *arguments):
        path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
        return launch(repository / "docker" / script, *arguments, env=path).stdout.strip()

    return echoed


def test_container_runs_as_the_user_and_publishes_to_localhost_only(echoed, tmp_path):
    command = echoed("run", "run", "case.toml")
    assert f"--user {os.getuid()}:{os.getgid()} --volume {tmp_path}:/work" in command
    assert "--publish" not in command
    assert "--publish 127.0.0.1:8888:8888" in echoed("run", "lab")


def test_entry_point(echoed, tmp_path):
    assert echoed("entrypoint.sh", "plot", "out") == "tumour-dolfinx plot out"
    assert echoed("entrypoint.sh", "-n", 2, "run", "a") == "mpiexec -n 2 tumour-dolfinx run a"
    assert echoed("entrypoint.sh", "-n", 2, "python", "a.py") == "mpiexec -n 2 python3 a.py"
    (tmp_path / "examples").mkdir()
    assert echoed("entrypoint.sh", "lab").startswith("jupyter lab")
    assert not any((tmp_path / "examples").iterdir()), "the user's own examples were overwritten"

# A conda environment with DOLFINx from conda-forge. In a clone:
#   conda env create -f environment.yml && conda activate tumour-dolfinx
# `make test-conda` builds it, also with openmpi in place of mpich, and with DOLFINx 0.10.
name: tumour-dolfinx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - mpich
  - c-compiler
  - h5py
  - jupyterlab
  - matplotlib-base
  - pillow
  - plotly
  - python-gmsh
  - pyvista
  - scikit-image
  - scipy
  - shapely
  - pip
  # pip brings the package and all else that pyproject.toml asks for. Do not move those up here:
  # conda's pynrrd needs NumPy 1, and its imagecodecs clashes with DOLFINx's ADIOS2.
  - pip:
      - .

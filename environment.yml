# A conda environment with DOLFINx from conda-forge. Untried: no test builds it.
#   conda env create -f environment.yml && conda activate tumour-dolfinx
name: tumour-dolfinx
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - mpich
  - c-compiler
  - python-gmsh
  - pyvista
  - cloudpickle
  - defusedxml
  - h5py
  - imagecodecs
  - matplotlib-base
  - nibabel
  - openpyxl
  - pillow
  - pydicom
  - pynrrd
  - roifile
  - scikit-image
  - scipy
  - shapely
  - threadpoolctl
  - tifffile
  - tomli-w
  - jupyterlab
  - plotly
  - pip
  - pip:
      - .

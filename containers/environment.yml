# From the top of the repository:
#   conda env create -f containers/environment.yml && conda activate lcfem && pip install --no-deps .
name: lcfem
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - slepc4py
  - mpich
  - c-compiler
  - ezdxf>=1.4
  - gdstk
  - h5py>=3.12.1
  - matplotlib-base>=3.9
  - numpy>=2.1
  - pillow>=10.1
  - pydantic>=2.9
  - pyvista>=0.45
  - pyyaml>=6
  - rich>=13
  - scipy>=1.13
  - setuptools>=77.0.3
  - shapely>=2.1
  - tomli-w>=1
  - vtk-base>=9.4.2
  - pip

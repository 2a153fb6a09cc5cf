# cfrom with PETSc, hypre, MUMPS and MPI, all ready built: conda env create -f environment.yml
name: cfrom
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - petsc=*=real*
  - petsc4py>=3.25
  - hypre
  - mpich
  - mpi4py
  - pip
  - pip:
      - -e .

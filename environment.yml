# cfrom with PETSc, SLEPc, hypre, MUMPS and MPI, all ready built: conda env create -f environment.yml
name: cfrom
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - petsc=*=real*
  - petsc4py>=3.25
  - slepc4py
  - hypre
  - mpich
  - mpi4py
  - pip
  - pip:
      - -e .

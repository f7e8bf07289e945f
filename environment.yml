# All that jobs/run and jobs/test need, without root:
#     micromamba create -f environment.yml && micromamba activate findgf
name: findgf
channels:
  - conda-forge
dependencies:
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  - cmake >=3.22
  - make
  - pkg-config
  - mpich
  - scalapack
  - openblas
  - metis 5.1.*
  - libhwy
  - libboost-devel
  - hdf5 * nompi*
  - tomlplusplus
  - nlohmann_json
  - fmt
  - fast_float
  - zlib
  - gtest
  - python >=3.10
  - scipy
  - h5py
  - matplotlib-base
  - pytest

# Gives findgf::findgf and, where they were built, findgf::transport, findgf::fortran and findgf::fortran_transport.
include(CMakeFindDependencyMacro)
if(NOT DEFINED MPI_CXX_SKIP_MPICXX)
  set(MPI_CXX_SKIP_MPICXX ON)
endif()
find_dependency(MPI)

# The headers include mpi.h, in whichever language the host has. A Fortran host brings its own flags.
if(NOT TARGET findgf::mpi)
  add_library(findgf::mpi INTERFACE IMPORTED)
  if(TARGET MPI::MPI_CXX)
    target_link_libraries(findgf::mpi INTERFACE MPI::MPI_CXX)
  elseif(TARGET MPI::MPI_C)
    target_link_libraries(findgf::mpi INTERFACE MPI::MPI_C)
  endif()
endif()
include("${CMAKE_CURRENT_LIST_DIR}/findgf-targets.cmake")

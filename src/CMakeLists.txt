set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI REQUIRED COMPONENTS CXX)
find_package(Threads REQUIRED)
find_package(LAPACK REQUIRED)
find_package(ScaLAPACK REQUIRED)
find_package(METIS REQUIRED)
find_package(Boost 1.71 CONFIG REQUIRED COMPONENTS serialization)
# Debian's package file for Highway asks for libraries that it does not ship.
find_path(HIGHWAY_INCLUDE_DIR hwy/highway.h REQUIRED)
find_library(HIGHWAY_LIBRARY hwy REQUIRED)

# The Python package holds everything in one module.
if(SKBUILD)
  set(library_kind STATIC)
else()
  set(library_kind SHARED)
endif()

# What the solver, transport and the command all stand on.
add_library(findgf_base STATIC
  dense/block_kernels.cpp
  dense/arena.cpp dense/decompositions.cpp dense/gauss_jordan.cpp dense/kernels.cpp
  dense/pivot_panel.cpp dense/reference_kernels.cpp dense/vector_kernels.cpp dense/zmatrix.cpp
  parallel/ballot.cpp parallel/communicator.cpp parallel/cores.cpp parallel/exchange.cpp parallel/memory.cpp
  parallel/panel_vote.cpp parallel/scalapack.cpp parallel/shared_entries.cpp parallel/shared_gauss_jordan.cpp
  parallel/shared_moves.cpp parallel/shared_product.cpp parallel/start_mpi.cpp
  threads/blas_threads.cpp threads/team.cpp)
set_target_properties(findgf_base PROPERTIES UNITY_BUILD OFF)  # Highway's files include themselves
target_include_directories(findgf_base PUBLIC . "${PROJECT_SOURCE_DIR}/include")
target_include_directories(findgf_base SYSTEM PRIVATE "${HIGHWAY_INCLUDE_DIR}")
target_link_libraries(findgf_base PUBLIC MPI::MPI_CXX LAPACK::LAPACK Boost::serialization "${HIGHWAY_LIBRARY}"
                                         ScaLAPACK::ScaLAPACK Threads::Threads ${CMAKE_DL_LIBS})
if(FINDGF_OPENMP)
  find_package(OpenMP COMPONENTS CXX)
endif()
if(FINDGF_OPENMP AND OpenMP_CXX_FOUND)
  target_link_libraries(findgf_base INTERFACE "$<LINK_ONLY:OpenMP::OpenMP_CXX>")
  set_source_files_properties(parallel/cores.cpp threads/team.cpp PROPERTIES
    COMPILE_FLAGS "${OpenMP_CXX_FLAGS}" INCLUDE_DIRECTORIES "${OpenMP_CXX_INCLUDE_DIRS}")
else()
  message(STATUS "findgf is built without OpenMP, and will use one thread in a rank")
endif()

add_library(findgf_engine OBJECT
  analysis/chain.cpp analysis/chain_order.cpp
  analysis/cluster_tree.cpp analysis/cost.cpp analysis/cut.cpp analysis/footprint.cpp analysis/forecast.cpp
  analysis/graph.cpp analysis/mapping.cpp analysis/merge_order.cpp analysis/ordering.cpp analysis/plan_builder.cpp
  analysis/rank_plan.cpp analysis/rebalance.cpp analysis/regroup.cpp analysis/separator.cpp analysis/subgraph.cpp
  analysis/schedule.cpp analysis/thin_steps.cpp analysis/wide_steps.cpp
  distributed/coarse_cut.cpp distributed/dissection.cpp distributed/pattern.cpp distributed/plan_archive.cpp
  distributed/rank_plans.cpp distributed/shared_graph.cpp distributed/shared_separator.cpp distributed/skeleton.cpp
  distributed/lattice.cpp distributed/top_plan.cpp
  parallel/block_exchange.cpp parallel/low_rank.cpp parallel/scatter_plan.cpp
  engine/block_methods.cpp engine/column_products.cpp engine/columns.cpp engine/directory.cpp engine/distribute.cpp
  engine/determinant.cpp engine/equilibration.cpp engine/factorisation.cpp engine/pair_fronts.cpp engine/survey.cpp
  engine/factorise.cpp engine/lesser.cpp engine/low_rank_sigma.cpp engine/numeric.cpp engine/predict.cpp
  engine/reduce_sigma.cpp engine/residuals.cpp engine/scaling.cpp engine/select.cpp engine/solver.cpp
  engine/foresight.cpp engine/pair_chunks.cpp engine/symbolic.cpp engine/symmetry.cpp engine/traversal.cpp
  engine/updates.cpp
  blocks/block_fronts.cpp blocks/block_outputs.cpp blocks/block_plan.cpp blocks/block_solver.cpp blocks/block_survey.cpp
  blocks/call.cpp blocks/energy_solver.cpp blocks/lane_group.cpp blocks/lane_outputs.cpp blocks/lane_passes.cpp
  blocks/lane_solver.cpp blocks/slots.cpp blocks/tiles.cpp
  bindings/c_api.cpp bindings/c_blocks.cpp)
target_link_libraries(findgf_engine PUBLIC findgf_base METIS::METIS)
set_source_files_properties(engine/solver.cpp PROPERTIES COMPILE_DEFINITIONS FINDGF_VERSION="${PROJECT_VERSION}")
findgf_precompile(findgf_engine)

function(findgf_public_library target name)
  add_library(findgf::${name} ALIAS ${target})
  # Before 1.0 the C++ structs may grow with a minor release, which then needs a new link.
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name} VERSION ${PROJECT_VERSION}
                        SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR} INSTALL_RPATH "$ORIGIN")
  target_include_directories(${target} PUBLIC "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>"
                                              "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
  target_link_libraries(${target} INTERFACE "$<BUILD_INTERFACE:MPI::MPI_CXX>" "$<INSTALL_INTERFACE:findgf::mpi>")
  target_compile_features(${target} INTERFACE cxx_std_20)
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux" AND NOT SKBUILD)
    target_link_options(${target} PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map")
  endif()
endfunction()

add_library(findgf ${library_kind})
target_link_libraries(findgf PRIVATE findgf_engine)
findgf_public_library(findgf findgf)

# Takes the libraries that it stands on.
function(findgf_fortran_module name source)
  add_library(findgf_${name} STATIC ${source})
  add_library(findgf::${name} ALIAS findgf_${name})
  set_target_properties(findgf_${name} PROPERTIES EXPORT_NAME ${name} Fortran_MODULE_DIRECTORY "${PROJECT_BINARY_DIR}/fortran")
  target_include_directories(findgf_${name} INTERFACE "$<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/fortran>"
                                                      "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}/findgf>")
  target_link_libraries(findgf_${name} PUBLIC ${ARGN})
endfunction()
if(FINDGF_FORTRAN)
  findgf_fortran_module(fortran bindings/findgf.f90 findgf)
endif()

if(NOT FINDGF_TRANSPORT)
  return()
endif()

find_package(ZLIB REQUIRED)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)
find_path(FAST_FLOAT_INCLUDE_DIR fast_float/fast_float.h REQUIRED)

add_library(findgf_io STATIC io/fields.cpp io/folder_lock.cpp io/matrix_header.cpp io/matrix_market.cpp io/matrix_writer.cpp
                             io/output.cpp io/table.cpp io/text_file.cpp)
target_include_directories(findgf_io SYSTEM PUBLIC "${FAST_FLOAT_INCLUDE_DIR}")
target_link_libraries(findgf_io PUBLIC findgf_base ZLIB::ZLIB fmt::fmt nlohmann_json::nlohmann_json)

find_package(HDF5 REQUIRED COMPONENTS C)
find_package(tomlplusplus REQUIRED)
file(GLOB_RECURSE transport_sources CONFIGURE_DEPENDS transport/*.cpp)
add_library(findgf_physics OBJECT ${transport_sources} bindings/c_job.cpp bindings/host_job.cpp bindings/named_results.cpp)
set_source_files_properties(bindings/c_job.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)  # it has C's own require()
target_link_libraries(findgf_physics PUBLIC findgf_io HDF5::HDF5 tomlplusplus::tomlplusplus)
findgf_precompile(findgf_physics filesystem fstream map variant fmt/format.h)
if(FINDGF_SANITIZE_THREADS)
  # These read past a column into other threads' numbers, and discard them. The reference kernels are watched.
  set_source_files_properties(dense/block_kernels.cpp dense/vector_kernels.cpp PROPERTIES COMPILE_OPTIONS -fno-sanitize=thread)
endif()
if(FINDGF_SANITIZE OR FINDGF_SANITIZE_THREADS)
  target_compile_options(findgf_physics PRIVATE -O0)  # its work is in the kernels
endif()
add_library(findgf_transport ${library_kind})
target_link_libraries(findgf_transport PUBLIC findgf PRIVATE findgf_physics)
findgf_public_library(findgf_transport transport)
if(FINDGF_FORTRAN)
  findgf_fortran_module(fortran_transport bindings/findgf_transport.f90 findgf_fortran findgf_transport)
endif()

if(FINDGF_FUZZ)
  add_subdirectory("${PROJECT_SOURCE_DIR}/tests/fuzz" fuzz)
endif()
if(SKBUILD)
  add_subdirectory(bindings/python)
  return()
endif()

find_package(Boost 1.71 CONFIG REQUIRED COMPONENTS program_options)
add_executable(findgf_command cli/analyse.cpp cli/main.cpp cli/options.cpp cli/problem.cpp cli/save.cpp cli/solve.cpp
                              cli/status.cpp cli/transport.cpp cli/transport_summary.cpp)
target_link_libraries(findgf_command PRIVATE findgf_transport findgf_io Boost::program_options)
findgf_precompile(findgf_command filesystem fmt/format.h boost/program_options.hpp)
file(RELATIVE_PATH command_to_libraries "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
set_target_properties(findgf_command PROPERTIES OUTPUT_NAME findgf INSTALL_RPATH "$ORIGIN/${command_to_libraries}")

# The readers alone, which spares the build of the solver.
set(source "${PROJECT_SOURCE_DIR}/src")
file(GLOB readers CONFIGURE_DEPENDS "${source}/transport/readers/*.cpp" "${source}/io/*.cpp")
add_executable(findgf_fuzz readers_fuzz.cpp ${readers} "${source}/dense/zmatrix.cpp" "${source}/parallel/communicator.cpp"
  "${source}/parallel/memory.cpp" "${source}/transport/model/budget.cpp" "${source}/transport/model/mesh.cpp"
  "${source}/transport/model/subsystem.cpp" "${source}/transport/poisson/materials.cpp"
  "${source}/transport/run/record_file.cpp")
target_include_directories(findgf_fuzz PRIVATE "${source}" "${PROJECT_SOURCE_DIR}/include")
target_link_libraries(findgf_fuzz PRIVATE MPI::MPI_CXX LAPACK::LAPACK Boost::serialization ZLIB::ZLIB fmt::fmt
                                          tomlplusplus::tomlplusplus)
target_compile_options(findgf_fuzz PRIVATE -fsanitize=fuzzer)
target_link_options(findgf_fuzz PRIVATE -fsanitize=fuzzer)

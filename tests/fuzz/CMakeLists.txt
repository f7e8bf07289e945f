# The readers alone, which spares the build of the solver.
set(source "${PROJECT_SOURCE_DIR}/src")
set(transport "${source}/transport")
file(GLOB readers CONFIGURE_DEPENDS "${transport}/files/*.cpp" "${transport}/keys/*.cpp" "${transport}/grid/*.cpp"
                                    "${source}/io/*.cpp")
add_executable(findgf_fuzz readers_fuzz.cpp ${readers} "${source}/dense/zmatrix.cpp" "${source}/dense/decompositions.cpp"
  "${source}/parallel/ballot.cpp" "${source}/parallel/communicator.cpp"
  "${source}/parallel/memory.cpp" "${source}/threads/team.cpp"
  "${source}/threads/blas_threads.cpp" "${transport}/checkpoint/record_file.cpp"
  "${transport}/model/budget.cpp" "${transport}/model/elements.cpp" "${transport}/model/split_lead.cpp"
  "${transport}/model/subsystem.cpp" "${transport}/model/reservoirs.cpp" "${transport}/model/occupation.cpp"
  "${transport}/model/listing.cpp" "${transport}/model/phonons.cpp" "${transport}/model/sum_across.cpp"
  "${transport}/observables/channels.cpp" "${transport}/observables/datasets.cpp"
  "${transport}/observables/local_spectra.cpp")
target_include_directories(findgf_fuzz PRIVATE "${source}" "${PROJECT_SOURCE_DIR}/include")
target_link_libraries(findgf_fuzz PRIVATE MPI::MPI_CXX LAPACK::LAPACK Boost::serialization ZLIB::ZLIB fmt::fmt
                                          tomlplusplus::tomlplusplus)
target_compile_options(findgf_fuzz PRIVATE -fsanitize=fuzzer)
target_link_options(findgf_fuzz PRIVATE -fsanitize=fuzzer)

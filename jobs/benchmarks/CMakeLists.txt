find_path(MUMPS_INCLUDE_DIR zmumps_c.h REQUIRED)
find_library(MUMPS_LIBRARY zmumps REQUIRED)
add_executable(findgf_benchmark benchmark.cpp)
target_include_directories(findgf_benchmark PRIVATE "${PROJECT_SOURCE_DIR}/tests")
target_include_directories(findgf_benchmark SYSTEM PRIVATE "${MUMPS_INCLUDE_DIR}")
target_link_libraries(findgf_benchmark PRIVATE findgf_engine findgf_io "${MUMPS_LIBRARY}" ${CMAKE_DL_LIBS})

set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI REQUIRED COMPONENTS CXX)
add_library(findgf_recorder MODULE recorder.cpp)
target_link_libraries(findgf_recorder PRIVATE MPI::MPI_CXX)

add_executable(findgf_forecasts forecasts.cpp)
target_link_libraries(findgf_forecasts PRIVATE findgf_engine findgf_io)

add_executable(findgf_thread_scaling thread_scaling.cpp)
target_include_directories(findgf_thread_scaling PRIVATE "${PROJECT_SOURCE_DIR}/tests")
target_link_libraries(findgf_thread_scaling PRIVATE findgf_engine findgf_io)

add_executable(findgf_block_scaling block_scaling.cpp)
target_link_libraries(findgf_block_scaling PRIVATE findgf_engine findgf_io)

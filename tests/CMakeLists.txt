find_package(MPI REQUIRED COMPONENTS CXX)

add_library(findgf_test_main OBJECT support/main.cpp)
target_include_directories(findgf_test_main PUBLIC .)
target_link_libraries(findgf_test_main PUBLIC findgf_base GTest::gtest ${CMAKE_DL_LIBS})

# Tests reach inside the libraries, so they take their objects.
function(findgf_test_program name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE findgf_test_main findgf_engine $<TARGET_NAME_IF_EXISTS:findgf_physics>)
  target_compile_options(${name} PRIVATE $<IF:$<BOOL:${FINDGF_SANITIZE}>,-O0,-O1>)  # halves the time to compile
endfunction()

function(findgf_test name)
  add_test(NAME ${name} COMMAND ${ARGN})
  # MPI keeps memory to the end, so leaks are looked for by a test of their own.
  set_tests_properties(${name} PROPERTIES TIMEOUT 900 ENVIRONMENT
    "OMPI_ALLOW_RUN_AS_ROOT=1;OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1;OMPI_MCA_rmaps_base_oversubscribe=1;PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe;MPIR_CVAR_ENABLE_HEAVY_YIELD=1;ASAN_OPTIONS=detect_leaks=0;PYTHONDONTWRITEBYTECODE=1;FINDGF=${PROJECT_BINARY_DIR}/findgf")
endfunction()

findgf_test_program(findgf_tests
  analysis/plan_test.cpp analysis/regroup_test.cpp dense/arena_test.cpp dense/decompositions_test.cpp
  blocks/lanes_test.cpp dense/block_kernels_test.cpp dense/kernels_test.cpp
  engine/block_methods_test.cpp engine/savings_test.cpp parallel/blas_threads_test.cpp
  parallel/memory_test.cpp)
findgf_precompile(findgf_tests filesystem fstream random gtest/gtest.h)
if(FINDGF_SANITIZE)
  # These work on large matrices.
  findgf_test(serial findgf_tests --gtest_filter=-Plan.*:Regrouping.Keeps*:Savings.*:*.Cost*:*OnRandomDevices*:DenseBorn.*:FaintPhonons.*:Scattering.APhonon*:*FaintCurrent*:AChangedJob.*)
else()
  findgf_test(serial findgf_tests)
  findgf_test_program(findgf_allocation_test engine/allocation_test.cpp)  # it replaces operator new
  findgf_test(allocation findgf_allocation_test)
endif()

if(FINDGF_TRANSPORT)
  target_sources(findgf_tests PRIVATE
    io/folder_lock_test.cpp io/table_test.cpp transport/closed_forms_test.cpp transport/crystal_test.cpp
    transport/device_file_test.cpp transport/hard_leads_test.cpp transport/integration_test.cpp
    transport/bias_order_test.cpp transport/leads_test.cpp transport/poles_test.cpp
    transport/wannier90_test.cpp transport/changed_job_test.cpp transport/heat_test.cpp transport/manual_test.cpp
    transport/narrow_system_test.cpp transport/save_device_test.cpp transport/scattering_test.cpp)
  target_compile_definitions(findgf_tests PRIVATE FINDGF_SOURCE="${PROJECT_SOURCE_DIR}")
  if(NOT FINDGF_SANITIZE)
    find_package(Python REQUIRED COMPONENTS Interpreter)
    findgf_test(command "${Python_EXECUTABLE}" -m pytest -q -p no:cacheprovider "${CMAKE_CURRENT_SOURCE_DIR}/cli"
                "${CMAKE_CURRENT_SOURCE_DIR}/benchmarks" "${CMAKE_CURRENT_SOURCE_DIR}/structure")
  endif()
endif()

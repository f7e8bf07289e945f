findgf_test_program(findgf_mpi_tests
  bindings/c_api_test.cpp blocks/block_solver_test.cpp engine/accuracy_test.cpp engine/failure_test.cpp engine/host_test.cpp
  engine/lattice_test.cpp engine/lifetime_test.cpp engine/shared_analysis_test.cpp parallel/block_exchange_test.cpp
  parallel/relays_test.cpp)
findgf_precompile(findgf_mpi_tests filesystem fstream random gtest/gtest.h)
if(FINDGF_TRANSPORT)
  target_sources(findgf_mpi_tests PRIVATE io/matrix_market_test.cpp transport/atomic_poisson_test.cpp
    transport/calculator_test.cpp transport/checkpoint_test.cpp transport/combinations_test.cpp
    transport/holes_test.cpp transport/kpoints_test.cpp
    transport/divisions_test.cpp transport/groups_test.cpp transport/laplacian_test.cpp transport/mixers_test.cpp transport/mode_space_test.cpp
    bindings/c_job_test.cpp transport/density_matrix_test.cpp transport/large_leads_test.cpp
    transport/local_spectra_test.cpp transport/phonons_test.cpp
    transport/poisson_test.cpp transport/shared_points_test.cpp transport/sum_across_test.cpp transport/sweep_test.cpp)
endif()

function(findgf_mpi_test name ranks program)
  findgf_test(${name} "${MPIEXEC_EXECUTABLE}" ${MPIEXEC_NUMPROC_FLAG} ${ranks} ${MPIEXEC_PREFLAGS}
              "$<TARGET_FILE:${program}>" ${ARGN})
  set_tests_properties(${name} PROPERTIES PROCESSORS ${ranks})
endfunction()

# Physics is the same on any ranks. What divides among them shows by three, and in the short tests beyond.
set(long_loops Poisson.ALongChannel*:Poisson.MarksWhat*:Poisson.WithoutBias*:Phonons.ResumeWith*:Phonons.GiveTheSame*:SharedPoints.AreFewer*:Combinations.*:LargeLeads.Leave*:LargeLeads.Serve*:DensityMatrices.Give*:CJobs.Give*:Phonons.InEquilibrium*:AtomicPoisson.*)
foreach(ranks 1 2 3 4 7)
  set(filter *)
  if(ranks GREATER 3 OR (FINDGF_SANITIZE AND ranks GREATER 1))
    set(filter -${long_loops})
  elseif(FINDGF_SANITIZE)
    # These take long, and the run on four ranks has them or shorter ones of their kind.
    set(filter -Divisions.*:SharedPoints.GiveEach*:Phonons.GiveTheSame*:Phonons.ResumeWith*)
  endif()
  findgf_mpi_test(ranks_${ranks} ${ranks} findgf_mpi_tests --gtest_filter=${filter})
endforeach()

# Only past eight ranks do some hold no rows of a small part, and messages pass several relays.
findgf_mpi_test(ranks_13 13 findgf_mpi_tests --gtest_filter=Relays.*:Lattice.*:SharedAnalysis.*-*.DividesTheMemory)

findgf_test_program(findgf_thread_tests threads/solver_test.cpp threads/team_test.cpp
                    $<$<BOOL:${FINDGF_TRANSPORT}>:threads/transport_test.cpp>)
findgf_precompile(findgf_thread_tests filesystem fstream random gtest/gtest.h)
find_package(OpenMP COMPONENTS CXX)
if(FINDGF_OPENMP AND OpenMP_CXX_FOUND)
  target_link_libraries(findgf_thread_tests PRIVATE OpenMP::OpenMP_CXX)
endif()
foreach(ranks 1 2 3)
  set(filter *)
  if(FINDGF_SANITIZE_THREADS AND ranks GREATER 1)
    set(filter *LargeFronts:*EndInTheError*:*OfSpectra*)  # those where threads meet messages
  endif()
  findgf_mpi_test(threads_${ranks} ${ranks} findgf_thread_tests --gtest_filter=${filter})
  set_property(TEST threads_${ranks} APPEND PROPERTY ENVIRONMENT FINDGF_MPI_THREADS=funneled
               OMPI_MCA_hwloc_base_binding_policy=none "TSAN_OPTIONS=suppressions=${CMAKE_CURRENT_SOURCE_DIR}/threads/mpi.suppressions")
endforeach()

findgf_mpi_test(plain_mpi 2 findgf_mpi_tests --gtest_filter=Host.*Threads*)
set_property(TEST plain_mpi APPEND PROPERTY ENVIRONMENT FINDGF_MPI_THREADS=single)

# Small messages that are buffered hide deadlocks.
findgf_mpi_test(ranks_3_over_tcp 3 findgf_mpi_tests --gtest_filter=-Lifetime.AThousand*:Failure.RunningOut*:Phonons.ThatHaveNot*:${long_loops})
set_property(TEST ranks_3_over_tcp APPEND PROPERTY ENVIRONMENT
  OMPI_MCA_pml=ob1 OMPI_MCA_btl=tcp,self OMPI_MCA_btl_tcp_if_include=lo OMPI_MCA_btl_tcp_eager_limit=80
  OMPI_MCA_btl_tcp_rndv_eager_limit=80 OMPI_MCA_btl_self_eager_limit=80)

if(NOT FINDGF_SANITIZE)
  findgf_test_program(findgf_allocation_failure_test engine/allocation_failure_test.cpp)
  target_compile_definitions(findgf_allocation_failure_test PRIVATE $<$<BOOL:${FINDGF_TRANSPORT}>:FINDGF_HAS_TRANSPORT>)
  findgf_mpi_test(allocation_failure 3 findgf_allocation_failure_test)
endif()

if(FINDGF_FORTRAN)
  find_package(MPI REQUIRED COMPONENTS Fortran)
  add_executable(findgf_fortran_test bindings/fortran_test.f90)
  target_link_libraries(findgf_fortran_test PRIVATE findgf_fortran MPI::MPI_Fortran)
  findgf_mpi_test(fortran 3 findgf_fortran_test)
endif()

#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using transport::Results;
using transport::RunOptions;

Job long_sweep() {
  Job job = three_terminal_job(0.2, {});
  for (int k = 0; k < 60; ++k) job.energies.push_back(-1.5 + 0.03 * k);
  return job;
}

/// Returns the checkpoint file.
std::filesystem::path stop_after(int energies, const Job& job, const Scratch& scratch) {
  RunOptions options{.output = scratch.path(), .resume = true, .energy_groups = 1};
  options.progress = [=](const transport::Progress& progress) { return progress.done < energies; };
  expect_error(Failure::stopped, "stopped", [&] { transport::run(MPI_COMM_WORLD, job, options); });
  EXPECT_FALSE(std::filesystem::exists(scratch.path() / "results.h5"));
  return scratch.path() / "checkpoint/1-0.energies";
}

Results resume(const Job& job, const Scratch& scratch) {
  return transport::run(MPI_COMM_WORLD, job, {.output = scratch.path(), .resume = true});
}

TEST(Checkpoint, ResumesAfterAStopAndDropsATornRecord) {
  Scratch scratch;
  Job job = long_sweep();
  const std::filesystem::path file = stop_after(5, job, scratch);
  if (rank_in() == 0) std::filesystem::resize_file(file, std::filesystem::file_size(file) - 9);
  const Results resumed = resume(job, scratch);
  EXPECT_EQ(resumed.energies_resumed, 4);
  EXPECT_TRUE(resumed.notes.empty());
  expect_alike(resumed, transport::run(MPI_COMM_SELF, job), 1e-10);
  EXPECT_EQ(resume(job, scratch).energies_resumed, 60);
  job.device.leads[1].temperature += 1;
  expect_error(Failure::input, "the input has changed", [&] { resume(job, scratch); });
}

TEST(Checkpoint, ServesOtherEnergiesOfTheSameDevice) {
  Scratch scratch;
  Job job = long_sweep();
  stop_after(7, job, scratch);
  Job shorter = job;
  shorter.energies = {job.energies[2], 0.123, job.energies[2], job.energies[5]};
  transport::run(MPI_COMM_WORLD, three_terminal_job(0.2, {0.5, 0.6}), {.output = scratch.path()});
  const Results resumed = resume(shorter, scratch);
  EXPECT_EQ(resumed.energies_resumed, 3);
  expect_alike(resumed, transport::run(MPI_COMM_SELF, shorter), 1e-10);
  EXPECT_EQ(resume(job, scratch).energies_resumed, 7);
}

TEST(Checkpoint, GoesOnAfterDamageInTheMiddle) {
  const Job job = long_sweep();
  const Results whole = transport::run(MPI_COMM_SELF, job);
  for (const std::size_t lost : {3, 0, 8}) {  // bytes, in whose place come three others
    Scratch scratch;
    std::ostringstream read;
    read << std::ifstream(stop_after(9, job, scratch), std::ios::binary).rdbuf();
    std::string bytes = read.str();
    scratch.write("checkpoint/1-0.energies", bytes.replace(bytes.size() / 2, lost, "\x11\x22\x33"));
    const Results resumed = resume(job, scratch);
    EXPECT_EQ(resumed.energies_resumed, 8);
    EXPECT_TRUE(mentions(resumed.notes, "is damaged in 1 place"));
    expect_alike(resumed, whole, 1e-10);
  }
}

TEST(Checkpoint, AnotherInputsRunLeavesAnUnfinishedSweepAlone) {
  Scratch scratch;
  const Job job = long_sweep();
  stop_after(7, job, scratch);
  const auto run_other = [&](int sites) {
    return transport::run(MPI_COMM_WORLD, chain_job(sites, {0.1}), {.output = scratch.path()}).notes;
  };
  EXPECT_TRUE(mentions(run_other(3), "unfinished sweep of another input"));
  run_other(4);
  EXPECT_EQ(resume(job, scratch).energies_resumed, 7);
  // Finished sweeps do not pile up.
  EXPECT_TRUE(run_other(3).empty());
  for (const auto& entry : std::filesystem::directory_iterator(scratch.path() / "checkpoint"))
    EXPECT_LT(entry.file_size(), 1000);
}

}  // namespace
}  // namespace findgf::testing

#include <fmt/format.h>

#include <findgf/transport.hpp>

#include "cli/options.hpp"

namespace findgf::cli {

void save(const parallel::Communicator& comm, const Arguments& arguments) {
  std::string file;
  std::string output;
  po::options_description group("Options", help_width);
  group.add_options()("output,o", po::value(&output)->value_name("DIR")->required(),
                      "the folder for device.toml and the files that it names");
  if (!parse(comm.is_root(), arguments,
             "findgf save device.toml --output DIR\n\n"
             "Writes a device again, with the matrices that findgf has made of it. One with [poisson] stays "
             "a grid.\n",
             group, "device file", file) ||
      !comm.is_root()) {
    return;
  }
  if (output.empty()) throw Error(Failure::input, "the name of the output folder is empty");
  std::error_code unknown;
  if (std::filesystem::equivalent(std::filesystem::absolute(file).parent_path(), output, unknown))
    throw Error(Failure::input, "saving there would replace the device's own files; give another folder");
  const transport::Job job = transport::read_job(MPI_COMM_SELF, file);
  fmt::print("The device is in {}\n", transport::save_device(job, output).string());
}

}  // namespace findgf::cli

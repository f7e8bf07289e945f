#include <fmt/format.h>

#include <findgf/transport.hpp>

#include "cli/options.hpp"

namespace findgf::cli {

void status(const Arguments& arguments) {
  std::string output;
  po::options_description group("Options", help_width);
  if (!parse(/*prints=*/true, arguments,
             "findgf status DIR\n\n"
             "Says how much work the checkpoints of findgf transport hold there. It needs no MPI.\n",
             group, "output folder", output)) {
    return;
  }
  const auto [points, states, iterations] = transport::stored_work(output);
  fmt::print("The checkpoints hold {} points", points);
  if (states > 0) fmt::print(", and {} states of loops after {} iterations in all", states, iterations);
  fmt::print(".\n");
}

}  // namespace findgf::cli

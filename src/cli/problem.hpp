#pragma once

#include <boost/optional.hpp>

#include "cli/options.hpp"
#include "io/matrix_market.hpp"

namespace findgf::cli {

/// The files that `solve` and `analyse` read.
struct ProblemFiles {
  std::string a;
  boost::optional<std::string> sigma;
  std::string entries = "pattern";

  void add_options(po::options_description& group);
};

/// A rank's share of them.
struct Problem {
  Problem(const parallel::Communicator& comm, const ProblemFiles& files, bool needs_values);

  /// With indices from 1, so that messages count rows as the files do.
  [[nodiscard]] Structure structure() const;

  io::MatrixShare a;
  io::MatrixShare sigma;
  io::MatrixShare listed;
  Entries entries = Entries::pattern;
};

}  // namespace findgf::cli

#pragma once

#include <findgf/transport.hpp>

#include "binding.hpp"

namespace findgf::python {

/// A job, with the grid that its device was made from, if any.
struct JobAndGrid {
  transport::Job job;
  std::optional<transport::Grid> grid{};
};

}  // namespace findgf::python

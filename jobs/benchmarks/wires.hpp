#pragma once

#include <sstream>

#include "support/wire.hpp"

namespace findgf::benchmark {

inline testing::Wire wire_of(const std::string& shape, const std::string& kind) {
  std::vector<int> sizes;
  std::istringstream stream(shape);
  for (std::string size; std::getline(stream, size, 'x');) sizes.push_back(std::stoi(size));
  if (sizes.size() < 2 || sizes.size() > 3 || *std::min_element(sizes.begin(), sizes.end()) < 2) {
    throw Error(Failure::input, "a shape is like 512x512 or 24x24x64");
  }
  testing::Wire wire{sizes[0], sizes.size() == 3 ? sizes[1] : 1, sizes.back(), {0.7, 0.01}};
  wire.contacts = kind != "mesh" && kind != "definite";
  if (kind == "ballistic") {
    wire.energy = 0.7;
  } else if (kind == "magnetic") {
    wire.flux = 0.07;
  } else if (kind == "centre") {
    wire.energy = wire.onsite();
    wire.disorder = 0;
  } else if (kind == "definite") {
    wire.energy = 2 * wire.onsite() + 1;
  } else if (kind == "mesh") {
    wire.energy = {0.7, 0.5};
  } else if (kind != "damped" && kind != "orbitals") {
    throw Error(Failure::input, "there is no kind " + kind);
  }
  return wire;
}

template <class Work>
double seconds(Work work) {
  const double start = MPI_Wtime();
  work();
  return MPI_Wtime() - start;
}

}  // namespace findgf::benchmark

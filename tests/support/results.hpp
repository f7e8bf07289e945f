#pragma once

#include <gtest/gtest.h>

#include "support/devices.hpp"

namespace findgf::testing {

/// A disordered strip in a field, with a third lead on its side.
inline Job three_terminal_job(double flux, std::vector<double> energies) {
  Job job = strip_job(5, 7, flux, std::move(energies));
  add_disorder(job, 1, 3);
  job.device.leads.push_back({"probe", {1, 1}, {1, 1, {0}, {0}, {-2.0}}, {35, 1, {15}, {0}, {-0.8}}});
  job.device.leads[0].mu = 0.1;
  job.device.leads[2].mu = -1;
  return job;
}

/// The errors add up to less than `tolerance` of the largest entry.
inline void expect_alike(const std::vector<double>& got, const std::vector<double>& expected,
                         double tolerance) {
  ASSERT_EQ(got.size(), expected.size());
  double largest = 0;
  double off = 0;
  for (std::size_t k = 0; k < got.size(); ++k) {
    largest = std::max(largest, std::abs(expected[k]));
    off += std::abs(got[k] - expected[k]);
  }
  EXPECT_LT(off, tolerance * largest);
}

inline void expect_alike(const transport::Results& got, const transport::Results& expected,
                         double tolerance) {
  using transport::Results;
  for (const auto member : {&Results::transmission, &Results::dos, &Results::density, &Results::current,
                            &Results::bond_current}) {
    expect_alike(got.*member, expected.*member, tolerance);
  }
}

}  // namespace findgf::testing

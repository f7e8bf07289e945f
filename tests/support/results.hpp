#pragma once

#include <gtest/gtest.h>

#include "support/devices.hpp"
#include "transport/observables/datasets.hpp"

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

/// Every dataset and figure, each within `tolerance` of its own largest entry. The Seebeck coefficient's is
/// at least k/e. What is zero but for rounding passes.
inline void expect_same_results(const transport::Results& got, const transport::Results& expected,
                                double tolerance) {
  const auto compare = [&](const char* name, std::span<const double> own, std::span<const double> other,
                           double rounding) {
    ASSERT_EQ(own.size(), other.size()) << name;
    double largest = 0;
    double off = 0;
    for (std::size_t k = 0; k < own.size(); ++k) {
      largest = std::max(largest, std::abs(other[k]));
      if (!(std::abs(own[k] - other[k]) <= off)) off = std::abs(own[k] - other[k]);
    }
    EXPECT_LE(off, tolerance * largest + rounding) << name << " of " << largest;
  };
  constexpr double underflow = 1e-130;  // the integrals follow a tail for 300 kT
  EXPECT_EQ(got.energy, expected.energy);
  for (const transport::Dataset& dataset : transport::all_datasets()) {
    const bool is_flow = dataset.has(transport::Axis::bond) || dataset.has(transport::Axis::plane);
    compare(dataset.name, got.*dataset.member, expected.*dataset.member,
            is_flow ? 1e-14 * transport::conductance_unit : underflow);
  }
  for (const transport::Figure& figure : transport::all_figures()) {
    if (figure.member == &transport::Results::conservation_error) continue;
    const auto list = [&](const transport::Results& of) {
      return std::vector(of.*figure.member ? 1 : 0, (of.*figure.member).value_or(0));
    };
    compare(figure.name, list(got), list(expected),
            figure.member == &transport::Results::seebeck ? tolerance * 8.6e-5 : underflow);
  }
}

}  // namespace findgf::testing

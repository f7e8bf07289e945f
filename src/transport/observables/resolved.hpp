#pragma once

// The spectra that tell the leads' channels apart.

#include "transport/green/green.hpp"

namespace findgf::transport {

struct ResolvedSpectrum {
  const char* name;
  std::vector<double> Results::*member;
  std::vector<std::size_t> shape;  ///< at one energy
  const char* units;

  [[nodiscard]] std::size_t width() const {
    return std::accumulate(shape.begin(), shape.end(), std::size_t{1}, std::multiplies());
  }
};

/// Those that are wanted, in the order in which a record has them.
std::vector<ResolvedSpectrum> resolved_spectra(const Model& model);
std::size_t resolved_width(const Model& model);
/// Their values side by side.
std::vector<double> observe_resolved(const Green& green, std::span<const double> transmission);

}  // namespace findgf::transport

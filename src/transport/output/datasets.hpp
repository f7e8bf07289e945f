#pragma once

// One description of the results, for results.h5, the report and a sweep's checkpoints.

#include "io/report.hpp"
#include "transport/model/model.hpp"

namespace findgf::transport {

struct Dataset {
  std::string name;
  std::vector<double> Results::*member;
  std::vector<std::size_t> shape;
  std::string units;
  bool is_spread = false;  ///< its last axis is the orbitals or the bonds, of which a rank may have a share

  [[nodiscard]] std::size_t size() const {
    return std::accumulate(shape.begin(), shape.end(), std::size_t{1}, std::multiplies());
  }
};

/// Those that the results of one bias point have.
std::vector<Dataset> datasets_of(const Model& model, const Results& results);
/// As "A/nm".
std::string per_free_length(const Model& model, const std::string& units);

/// A sweep's, or else the results themselves.
inline std::span<const Results> points_of(const Results& results) {
  return results.bias_points.empty() ? std::span(&results, 1) : results.bias_points;
}
inline bool has_converged(const Results& point) {
  return !point.poisson || point.poisson->is_reached;
}

/// The single numbers and the warnings of one bias point, as the report has them.
io::Json summary_of(const Results& results);
void take_summary(const io::Json& summary, Results& results);

}  // namespace findgf::transport

#pragma once

#include "transport/evaluator/groups.hpp"
#include "transport/green/definiteness.hpp"

namespace findgf::transport {

/// Tells where a device's states begin. Every call is collective over all ranks.
///
/// A search asks one question after another. The groups answer the next one and the likeliest that may follow
/// it side by side, so the search takes the same path on any ranks.
class SpectrumFloor {
 public:
  SpectrumFloor(const Communicator& all, Groups& groups, const Options& options)
      : all_(all), groups_(groups), options_(options) {}

  /// Of every subsystem.
  bool is_below_spectrum(const Problem& problem, double energy);

  struct Bound {
    double energy;
    int factorisations;  ///< that it took
  };
  /// An energy with no state below it. If the leads' occupations have fallen off where the states begin, it
  /// is within a few kT of that, so that a small density keeps its digits.
  Bound find(const Problem& problem, std::span<const Reservoirs> biases);
  /// One that is within `resolution` of the lowest state, or of the lowest chemical potential.
  double find_within(const Problem& problem, double resolution);

 private:
  /// A bound up to `highest`. The second resolution holds if there are states below `mu`.
  double search(const Problem& problem, double mu, double highest, double resolution,
                double resolution_below_mu);
  template <class Search>
  Search finished(const Problem& problem, Search search);

  const Communicator& all_;
  Groups& groups_;
  Options options_;
  std::optional<Definiteness> definiteness_;
  std::optional<double> last_found_;
  int factorisations_ = 0;
};

}  // namespace findgf::transport

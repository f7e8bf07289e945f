#pragma once

#include <mutex>

#include <findgf/transport.hpp>
#include "dense/zmatrix.hpp"
#include "transport/model/stretch.hpp"

namespace findgf::transport {

inline bool is_bandless(const Lead& lead) {
  return lead.broadening > 0 || lead.self_energy;
}
/// Ends included, to a millionth of a nm.
bool holds(const Box& box, const std::array<double, 3>& position);

/// What a contact without bands has in place of its cells.
class Bandless {
 public:
  /// Throws if the lead makes no sense. `owner` is as a Terminal's. Collective.
  Bandless(const Communicator& comm, const Job& job, const Lead& lead, std::string owner);

  std::vector<Index> sites;        ///< sorted
  double broadening;               ///< 0 for a function
  std::vector<double> band_edges;  ///< sorted
  std::optional<double> offset;
  std::vector<float> sample;  ///< of the function's values, by which checkpoints know it
  bool is_analytic = true;    ///< as far as that shows

  /// Whether its Γ goes on down to −∞.
  [[nodiscard]] bool has_tails() const { return band_edges.empty(); }
  /// The function's value on some of the sites. Throws if it is no retarded self-energy.
  [[nodiscard]] dense::ZMatrix self_energy(Complex energy, std::span<const Index> on) const;
  [[nodiscard]] Error fault(Complex energy, const std::string& what) const;

 private:
  void take_sample();

  std::string owner_;
  std::function<std::vector<Complex>(Complex)> function_;
  std::vector<std::size_t> rows_;  // of each site in its matrix
  std::shared_ptr<std::mutex> turn_ = std::make_shared<std::mutex>();
};

}  // namespace findgf::transport

#pragma once

// What tells one job's checkpoints from another's. A change to any of it needs a new format.

#include "transport/keys/declarations.hpp"
#include "transport/model/hash.hpp"
#include "transport/model/problem.hpp"

namespace findgf::transport {

struct Fingerprints {
  std::uint64_t device = 0;  ///< of all that unfinished work depends on
  std::uint64_t job = 0;     ///< of all that the results depend on
};

/// Of a job's fields, but for its matrices, whose entries may come in any order.
class Identity {
 public:
  /// Throws unless the ranks have the same job. Collective, as are the next two.
  Identity(const Communicator& comm, const Job& job);

  [[nodiscard]] Fingerprints of_points(const Communicator& comm, const Problem& problem) const;
  /// Without `with_mu`, each state is to name its own bias.
  [[nodiscard]] Fingerprints of_states(const Communicator& comm, const Problem& problem, bool with_mu) const;

 private:
  std::uint64_t points_;
  std::uint64_t states_;
  std::uint64_t results_;
};

}  // namespace findgf::transport

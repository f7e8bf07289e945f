#pragma once

#include "transport/model/model.hpp"

namespace findgf::transport {

/// Changes a model's H by a potential, as Calculator::set_potential() says, and keeps what it was without.
class Potential {
 public:
  explicit Potential(const Model& model);

  /// Leaves the model as it is if the arguments are bad. Collective.
  void apply(const Communicator& comm, Model& model, std::span<const double> on_orbitals,
             const std::vector<std::vector<double>>& on_leads) const;

 private:
  std::vector<Complex> bare_h_;  // of the model's terms, or else its elements
  std::vector<Contact> bare_contacts_;
};

}  // namespace findgf::transport

#pragma once

#include "transport/leads/bandless_contact.hpp"
#include "transport/leads/periodic_lead.hpp"
#include "transport/modes/basis.hpp"

namespace findgf::transport {

/// A subsystem's contacts on a group of ranks. This is the one place that knows their kinds.
class Contacts {
 public:
  Contacts(const Communicator& comm, const Model& model, const Subsystem& subsystem, const Options& options,
           Crystals::Shelf* shelf = nullptr)
      : model_(model),
        subsystem_(subsystem),
        crystals_(comm, model.energy_scale, options, shelf, model.lead_room) {}

  /// At this potential. What is known of the crystals that it leaves alone is kept.
  Contacts& in(const std::shared_ptr<const Hamiltonian>& hamiltonian) {
    if (hamiltonian_.lock() == hamiltonian) return *this;
    hamiltonian_.reset();
    list_.clear();
    crystals_.renew([&] {
      for (std::size_t lead = 0; lead < model_.terminals.size(); ++lead) {
        const Terminal& terminal = model_.terminals[lead];
        const LeadTerms& terms = hamiltonian->leads[lead];
        if (hamiltonian->basis) {
          const ValleyModes& modes = hamiltonian->basis->valleys[subsystem_.flavour];
          list_.push_back(std::make_unique<PeriodicLead>(crystals_, model_, modes.terminals[lead],
                                                         modes.leads[lead], subsystem_));
        } else if (terminal.bandless) {
          list_.push_back(std::make_unique<BandlessContact>(terminal, *terminal.bandless, terms.shift));
        } else {
          list_.push_back(std::make_unique<PeriodicLead>(crystals_, model_, terminal, terms, subsystem_));
        }
      }
    });
    hamiltonian_ = hamiltonian;
    return *this;
  }

  /// Collective.
  [[nodiscard]] std::vector<Embedding> at(Complex energy, bool with_overlap = false) {
    std::vector<Embedding> embeddings;
    for (const std::unique_ptr<Contact>& contact : list_)
      embeddings.push_back(contact->at(energy, with_overlap));
    return embeddings;
  }

  /// For the spectra of a model that has_eta. Collective.
  [[nodiscard]] std::vector<Embedding> broadened_at(double energy) {
    std::vector<Embedding> embeddings;
    for (const std::unique_ptr<Contact>& contact : list_) embeddings.push_back(contact->broadened_at(energy));
    for (std::size_t lead = 0; lead < list_.size() && model_.counts_channels; ++lead)
      embeddings[lead].open_without_broadening = list_[lead]->at(energy, /*with_overlap=*/false).channels();
    return embeddings;
  }

  [[nodiscard]] std::span<const std::unique_ptr<Contact>> list() const { return list_; }
  [[nodiscard]] Crystals& crystals() { return crystals_; }

 private:
  const Model& model_;
  Subsystem subsystem_;
  Crystals crystals_;
  std::weak_ptr<const Hamiltonian> hamiltonian_;
  std::vector<std::unique_ptr<Contact>> list_;
};

}  // namespace findgf::transport

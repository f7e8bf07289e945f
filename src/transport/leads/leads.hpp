#pragma once

#include <list>
#include <map>

#include "transport/leads/crystal.hpp"
#include "transport/leads/embedding.hpp"

namespace findgf::transport {

/// A subsystem's leads on a group of ranks. Each crystal is solved on one rank, which gives the result to
/// all. Every call but the first two is collective.
class Leads {
 public:
  Leads(const Communicator& comm, const Model& model, const Options& options = {}, int subsystem = 0);

  /// After the model's leads have changed. What is known of the crystals that remain is kept.
  void update();
  /// Lets a rank keep so many bytes of solutions for a later call at the same energy.
  void keep_up_to(double bytes) { budget_ = bytes; }

  /// How many energies it takes to give each rank a crystal to solve, if they are large.
  [[nodiscard]] int energies_at_once() const;
  /// Spreads the work for these energies over the ranks. at() then finds it done.
  void solve_ahead(std::span<const Complex> energies);
  [[nodiscard]] std::vector<Embedding> at(Complex energy);

  /// For each lead. The work is spread over `all`, over which this is collective.
  [[nodiscard]] std::vector<Bands> bands(const Communicator& all, double low, double high);
  [[nodiscard]] bool is_below_bands(double energy);
  [[nodiscard]] bool may_have_poles() const;
  /// How many times this rank has solved a crystal.
  [[nodiscard]] std::int64_t solves() const { return solves_; }

 private:
  struct Solution {
    Surfaces surfaces;
    std::string failure;  // a numerical Error, which waits for its energy's turn

    [[nodiscard]] double bytes() const { return 500 + surfaces[ahead].bytes() + surfaces[behind].bytes(); }
    template <class Archive>
    void serialize(Archive& archive, unsigned /*version*/) {
      archive& surfaces[ahead] & surfaces[behind] & failure;
    }
  };
  struct Kind {
    Crystal crystal;
    std::array<bool, 2> ends{};                                 // that are leads
    std::map<std::pair<double, double>, Solution> solutions{};  // on this rank, by energy
  };
  /// How a lead is an end of a crystal.
  struct Use {
    Kind* kind;
    End end;
    std::vector<int> place;
  };
  static std::optional<Use> find_use(std::list<Kind>& kinds, const PrincipalLayer& layer);

  const Communicator& comm_;
  const Model& model_;
  Subsystem subsystem_;
  std::vector<Contact> contacts_;
  Products products_;
  std::list<Kind> kinds_;
  std::vector<Use> uses_;
  double budget_ = 0;
  double held_bytes_ = 0;
  int next_rank_ = 0;
  std::int64_t solves_ = 0;
};

/// Throws unless each lead's S(k) is positive definite. Collective.
void require_definite_leads(const Communicator& comm, const Model& model);

}  // namespace findgf::transport

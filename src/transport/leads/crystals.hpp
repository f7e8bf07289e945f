#pragma once

#include <list>
#include <map>
#include <mutex>

#include "transport/leads/crystal.hpp"
#include "transport/model/budget.hpp"

namespace findgf::transport {

/// The crystals that a subsystem's leads are the ends of, on a group of ranks. Each is solved on one rank,
/// which gives the result to all, unless it is large and spread over the group.
class Crystals {
 public:
  struct Solution {
    Surfaces surfaces;
    std::string failure;  ///< a numerical Error, which waits for its energy's turn

    [[nodiscard]] bool is_spread() const { return surfaces[ahead].is_spread; }
    [[nodiscard]] double bytes() const { return 500 + surfaces[ahead].bytes() + surfaces[behind].bytes(); }
    template <class Archive>
    void serialize(Archive& archive, unsigned /*version*/) {
      archive& surfaces[ahead] & surfaces[behind] & failure;
    }
  };
  using Solutions = std::map<std::pair<double, double>, std::shared_ptr<const Solution>>;
  /// What a rank's threads have in common of a crystal.
  struct Stock {
    Stock(Crystal made, Spreading asked) : crystal(std::move(made)), spreading(asked) {}

    const Crystal crystal;
    const Spreading spreading;   ///< a search on other ranks than the group's may need another
    std::array<bool, 2> ends{};  ///< that are leads
    Solutions kept{};
    double kept_bytes = 0;
  };
  /// The stocks of one subsystem that any thread has in use.
  struct Shelf {
    std::mutex mutex;
    std::list<std::weak_ptr<Stock>> stocks;
  };
  /// A crystal with its levels moved by a bias.
  struct Kind {
    std::shared_ptr<Stock> stock;
    double shift = 0;
    bool is_used = true;
    Solutions solved_ahead{};  ///< by this rank
    // The last answers, which the next lead of this kind will ask for too.
    Solutions in_hand{};
    Solutions before{};  ///< what was in hand, if another kind of this stock may ask for it
    std::optional<std::pair<std::array<double, 2>, Bands>> bands{};
    std::optional<std::pair<double, bool>> is_below{};
  };
  /// How a lead is an end of a crystal.
  struct Use {
    Kind* kind;
    End end;
    std::vector<int> place;  ///< of each of its orbitals in the surface
  };

  /// With no `shelf` it has one of its own.
  Crystals(const Communicator& comm, double device_hopping, const Options& options, Shelf* shelf,
           LeadRoom room);

  /// Calls add_leads(), and then drops the crystals that it has not asked for.
  void renew(const std::function<void()>& add_leads);
  Use use_of(SparseLayer layer);
  /// Lets a rank keep so many bytes of solutions for a later call at the same energy.
  void keep_up_to(double bytes) { budget_ = bytes; }
  /// The job's own energies, sorted, which must outlive the next calls. A moved crystal's energy is put on
  /// them if only rounding keeps it off, so that it meets those of the others.
  void set_energies(std::span<const double> energies) { energies_ = energies; }
  /// Energies that follow each other at this distance share a solution; 0 if none do.
  [[nodiscard]] double shared_step() const;
  [[nodiscard]] Products& products() { return products_; }
  /// How many energies it takes to give each rank a crystal to solve, if they are large.
  [[nodiscard]] int energies_at_once() const;
  /// How many times this rank has solved a crystal.
  [[nodiscard]] std::int64_t solves() const { return solves_; }

  /// Calls work(products) for matrices that are spread over the group. This and the rest are collective.
  void with_spread_products(const std::function<void(SpreadProducts&)>& work) {
    SpreadProducts::on(comm_, products_.kernels().table(), work);
  }
  [[nodiscard]] bool is_below_bands(const Use& use, double energy);
  /// Spreads the work for these energies over the ranks.
  void solve_ahead(std::span<const Complex> energies);
  /// Good until another energy is asked for.
  const Surface& surface(const Use& use, Complex energy);
  /// The work is spread over `all`, over which this is collective.
  Bands bands(const Use& use, const Communicator& all, double low, double high);

 private:
  [[nodiscard]] Spreading spreading_of(int orbitals) const;
  Use used(const std::shared_ptr<Stock>& stock, End end, std::vector<int> place, double shift = 0);
  /// Where its stock is solved.
  [[nodiscard]] Complex own_energy(const Kind& kind, Complex energy) const;
  Surfaces solve_alone(const Stock& stock, Complex energy);
  void turn_to(Complex energy);
  /// Null unless this rank has it. This and the next take the kind's own energy.
  std::shared_ptr<const Solution> find(const Kind& kind, Complex energy);
  void keep_or_drop(Kind& kind, Complex energy);

  const Communicator& comm_;
  double device_hopping_;
  LeadRoom room_;
  Products products_;
  Shelf own_shelf_;
  Shelf& shelf_;
  std::list<Kind> kinds_;
  std::optional<Complex> energy_in_hand_;
  std::span<const double> energies_;
  double budget_ = 0;
  int next_rank_ = 0;
  std::int64_t solves_ = 0;
};

/// The place among sorted `energies` of the one that differs from `energy` by no more than rounding.
std::optional<std::size_t> place_on(std::span<const double> energies, double energy);

}  // namespace findgf::transport

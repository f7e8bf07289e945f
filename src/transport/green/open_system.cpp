#include "transport/green/open_system.hpp"

#include <stdexcept>

namespace findgf::transport {

class OpenSystem::Factored final : public Factors {
 public:
  Factored(OpenSystem& system, std::span<const Embedding> leads)
      : system_(&system), leads_(leads), serial_(system.serial_) {}

  std::vector<Complex> retarded() override;
  std::vector<Complex> lesser(std::span<const double> occupations) override;
  std::vector<Complex> lesser(std::span<const double> occupations, std::span<const double> in_scattering,
                              std::vector<Complex>* retarded) override;
  States states() override;
  bool has_lost_digits() override { return solver().statistics().has_lost_digits; }

  std::optional<States> known_states;

 private:
  [[nodiscard]] Solver& solver() const;
  /// A column for each channel of the leads with an occupation other than 0, which goes to `weights` as Σ<'s.
  [[nodiscard]] SparseMatrix channels(std::span<const double> occupations,
                                      std::vector<Complex>& weights) const;

  OpenSystem* system_;
  std::span<const Embedding> leads_;
  std::int64_t serial_;
  std::vector<Complex> gamma_;  // on the leads' entries, once needed
};

OpenSystem::OpenSystem(const Communicator& comm, const Model& model, const DeviceRows& rows,
                       const Needs& most, Options options, Purpose purpose,
                       const std::function<MPI_Comm()>& meet_alike)
    : entries_(comm, model, rows, purpose == Purpose::bordered) {
  const bool solves = purpose != Purpose::definiteness;
  const bool has_sigma = most.in_scattering;
  const bool has_entries = most.has_entries();
  Pattern a;
  Pattern sigma;
  entries_.each_element([&](const Element& element, std::size_t) {
    a.add(element.row, element.col);
    if (element.row != element.col) a.add(element.col, element.row);
    if (has_sigma && element.row == element.col) sigma.add(element.row, element.col);
  });
  entries_.each_lead_entry([&](std::size_t lead, int i, int j, std::size_t) {
    a.add(entries_.unknowns[lead][i], entries_.unknowns[lead][j]);
    if (has_sigma) sigma.add(a.rows.back(), a.cols.back());
  });
  const bool needs_leads = model.has_scattering() || entries_.is_bordered || model.overlaps_leads;
  const std::size_t result_count = !has_entries ? 0 : needs_leads ? a.rows.size() : entries_.device_count;
  const std::vector<Element> fixed = elements_in(Subsystem(), model.self_energy, Triangle::both);
  for (std::size_t k = comm.rank(); k < fixed.size(); k += comm.size()) a.add(fixed[k].row, fixed[k].col);
  a_.resize(a.rows.size());
  // Knowing that A is general lets the solver refuse now what would not fit later.
  options.use_symmetry =
      !solves || (options.use_symmetry && (model.is_real || (!has_entries && !model.has_losses())) &&
                  !entries_.is_bordered);
  std::array<Pattern, 3> rooms;
  const auto select = [&](Selection& selection, Coordinates all, bool is_listed, Pattern& room) {
    selection = Selection(all.rows.size());
    if (model.walls.is_empty() && !is_listed) return all;
    selection = {all, model.walls, room, [&](std::size_t place, Index row, Index col) {
                   return !is_listed ||
                          (place < entries_.device_count && model.listing.has(row) && model.listing.has(col));
                 }};
    return room.first(room.rows.size());
  };
  const Structure structure{model.walls.row_of(entries_.size),
                            0,
                            select(of_a_, a.first(a_.size()), false, rooms[0]),
                            select(of_sigma_, sigma.first(sigma.rows.size()), false, rooms[1]),
                            Entries::listed,
                            select(of_results_, a.first(result_count), most.is_listed, rooms[2])};
  comm.agree();
  solver_.emplace(comm.get(), structure, options, meet_alike ? meet_alike() : MPI_COMM_NULL);
}

OpenSystem::OpenSystem(const OpenSystem& like, const DeviceRows& rows, const Options& options)
    : entries_(like.entries_.comm, like.entries_.model, rows, like.entries_.is_bordered),
      of_a_(like.of_a_),
      of_sigma_(like.of_sigma_),
      of_results_(like.of_results_),
      a_(like.a_.size()),
      solver_(like.solver_->twin(options.threads, options.memory_limit)) {}

void OpenSystem::assemble(Complex energy, std::span<const Embedding> leads,
                          std::span<const Complex> scattering, std::span<const Element> fixed) {
  ++serial_;
  for (std::size_t k = fixed.size(), place = a_.size(); k-- > 0;) {
    if (k % entries_.comm.size() == static_cast<std::size_t>(entries_.comm.rank())) a_[--place] = -fixed[k].h;
  }
  entries_.each_element([&](const Element& element, std::size_t place) {
    a_[place] = -element.hopping(energy);
    if (element.row != element.col) {
      a_[place + 1] = -element.hopping_back(energy);
    } else if (!scattering.empty()) {
      a_[place] -= scattering[element.row - entries_.rows.sites.first];
    }
  });
  entries_.each_lead_entry([&](std::size_t lead, int i, int j, std::size_t place) {
    const ContactBlock& self_energy = leads[lead].self_energy;
    const double unused =
        i == j ? entries_.model.energy_scale : 0;  // keeps a border that is not needed regular
    a_[place] = std::max(i, j) < self_energy.rows() ? -self_energy.in_own_column(i, j) : unused;
  });
}

std::unique_ptr<Factors> OpenSystem::factor(Complex energy, std::span<const Embedding> leads,
                                            std::span<const Complex> scattering,
                                            std::span<const Element> fixed) {
  assemble(energy, leads, scattering, fixed);
  solver().factor(of_a_.gathered(a_),
                  entries_.model.is_real && !entries_.is_bordered ? Symmetry::symmetric : Symmetry::detect);
  return std::make_unique<Factored>(*this, leads);
}

void OpenSystem::keep_hermitian_part(std::span<const Embedding> leads) {
  entries_.each_lead_entry([&](std::size_t lead, int i, int j, std::size_t place) {
    a_[place] = (a_[place] - std::conj(leads[lead].self_energy.in_own_row(j, i))) / 2.0;
  });
}

// With Γ = B B† and A₀ the Hermitian part of A, Gr B = A₀⁻¹ B (1 + iK/2)⁻¹, where K = B† A₀⁻¹ B.
std::unique_ptr<Factors> OpenSystem::factor_closed(double energy, std::span<const Embedding> leads) try {
  constexpr double near_level = 1e4;  // of K, whose rounding goes into the transmission
  if (std::ranges::any_of(leads, &Embedding::is_diagonal)) return nullptr;  // K would be too large
  assemble(energy, leads, {}, {});
  keep_hermitian_part(leads);
  solver().factor(of_a_.gathered(a_), Symmetry::hermitian);
  auto factors = std::make_unique<Factored>(*this, leads);
  States states = factors->states();
  std::vector<ZMatrix> rows;
  ZMatrix k;
  for (std::size_t on = 0; on < leads.size(); ++on) {
    ZMatrix& row = rows.emplace_back(states[on].front());
    for (const ZMatrix& block : std::span(states[on]).subspan(1)) row = side_by_side(row, block);
    k = on == 0 ? leads[on].readout * row : stacked(k, leads[on].readout * row);
  }
  if (entries_.comm.any(!(k.largest() < near_level) || solver_->statistics().has_lost_digits)) return nullptr;
  const dense::Lu opening(ZMatrix::identity(k.rows()) + Complex(0, 0.5) * k);
  for (std::size_t on = 0; on < leads.size() && !k.empty(); ++on) {
    const ZMatrix row = opening.solve_right(std::move(rows[on]));
    for (int first = 0; ZMatrix & block : states[on]) {
      block = row.columns(first, block.cols());
      first += block.cols();
    }
  }
  factors->known_states = std::move(states);
  return factors;
} catch (const Error& error) {
  if (error.failure() != Failure::numerical) throw;
  return nullptr;
}

bool OpenSystem::is_below_spectrum(double energy, std::span<const Embedding> leads, double margin) {
  assemble(energy, leads, std::vector<Complex>(entries_.rows.sites.size(), -margin), {});
  keep_hermitian_part(leads);
  for (Complex& value : a_) value = -value;
  try {
    solver().factor(of_a_.gathered(a_), Symmetry::hermitian);
    return solver().inertia().negative == 0;
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical) throw;
    return false;
  }
}

Solver& OpenSystem::Factored::solver() const {
  if (serial_ != system_->serial_)
    throw std::logic_error("the system has been factored at another point since");
  return system_->solver();
}

std::vector<Complex> OpenSystem::results(const std::function<void(std::span<Complex>)>& solve) const {
  std::vector<Complex> found(of_results_.size());
  solve(found);
  return of_results_.scattered(std::move(found));
}

std::vector<Complex> OpenSystem::Factored::retarded() {
  return system_->results([&](std::span<Complex> gr) { solver().retarded(gr); });
}

SparseMatrix OpenSystem::Factored::channels(std::span<const double> occupations,
                                            std::vector<Complex>& weights) const {
  const SystemEntries& entries = system_->entries_;
  SparseMatrix columns;
  for (std::size_t lead = 0; lead < leads_.size(); ++lead) {
    const ZMatrix& source = leads_[lead].source;
    for (int c = 0; c < source.cols() && occupations[lead] != 0; ++c, ++columns.col_count) {
      for (int i = entries.comm.rank(); i < source.rows(); i += entries.comm.size()) {
        if (i == c || !leads_[lead].is_diagonal)
          columns.add(entries.model.walls.row_of(entries.unknowns[lead][i]), columns.col_count, source(i, c));
      }
      weights.emplace_back(0, leads_[lead].sign_of(c) * occupations[lead]);
    }
  }
  return columns;
}

States OpenSystem::Factored::states() {
  if (known_states) return *known_states;
  const SystemEntries& entries = system_->entries_;
  std::vector<Complex> weights;
  const SparseMatrix b = channels(std::vector<double>(leads_.size(), 1), weights);
  std::vector<Index> rows;
  for (std::size_t lead = 0; lead < leads_.size(); ++lead)
    rows.insert(rows.end(), entries.unknowns[lead].begin(),
                entries.unknowns[lead].begin() + leads_[lead].source.rows());
  if (!entries.comm.is_root()) rows.clear();
  for (Index& row : rows) row = entries.model.walls.row_of(row);
  std::vector<Complex> values(rows.size() * weights.size());
  solver().apply({b.col_count, {b.rows, b.cols}, b.values}, rows, values);
  entries.comm.broadcast(values);
  States states(leads_.size());
  std::size_t row = 0;
  for (std::size_t on = 0; on < leads_.size(); row += leads_[on++].source.rows()) {
    std::size_t col = 0;
    for (const Embedding& from : leads_) {
      ZMatrix& block = states[on].emplace_back(leads_[on].source.rows(), from.channels());
      for (int c = 0; c < block.cols(); ++c, ++col) {
        for (int i = 0; i < block.rows(); ++i) block(i, c) = values[(row + i) * weights.size() + col];
      }
    }
  }
  return states;
}

std::vector<Complex> OpenSystem::Factored::lesser(std::span<const double> occupations) {
  std::vector<Complex> weights;
  const SparseMatrix b = channels(occupations, weights);
  return system_->results([&](std::span<Complex> gless) {
    solver().lesser_from_columns({b.col_count, {b.rows, b.cols}, b.values}, weights, gless);
  });
}

std::vector<Complex> OpenSystem::Factored::lesser(std::span<const double> occupations,
                                                  std::span<const double> in_scattering,
                                                  std::vector<Complex>* retarded) {
  const SystemEntries& entries = system_->entries_;
  if (gamma_.empty()) {
    std::vector<ZMatrix> blocks;
    for (const Embedding& lead : leads_) {
      std::vector<int> own;
      for (int j = entries.comm.rank(); j < lead.source.rows(); j += entries.comm.size()) own.push_back(j);
      const ZMatrix back = lead.source.adjoint().chosen_columns(own);
      blocks.push_back(lead.is_diagonal ? lead.amplitudes_of(back) : lead.source * back);
    }
    entries.each_lead_entry([&](std::size_t lead, int i, int j, std::size_t) {
      gamma_.push_back(std::max(i, j) < blocks[lead].rows() ? blocks[lead](i, j / entries.comm.size()) : 0);
    });
  }
  std::vector<Complex> sigma;
  sigma.reserve(in_scattering.size() + gamma_.size());
  for (const double value : in_scattering) sigma.emplace_back(0, value);
  entries.each_lead_entry([&](std::size_t lead, int, int, std::size_t place) {
    sigma.push_back(Complex(0, occupations[lead]) * gamma_[place - entries.device_count]);
  });
  const std::span<const Complex> given = system_->of_sigma_.gathered(sigma);
  return system_->results([&](std::span<Complex> gless) {
    if (retarded == nullptr) return solver().lesser(given, gless, Symmetry::skew_hermitian);
    *retarded = system_->results([&](std::span<Complex> gr) {
      solver().retarded_and_lesser(given, gr, gless, Symmetry::skew_hermitian);
    });
  });
}

}  // namespace findgf::transport

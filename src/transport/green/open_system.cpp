#include "transport/green/open_system.hpp"

#include <numbers>
#include <stdexcept>

namespace findgf::transport {

OpenSystem::OpenSystem(const Communicator& comm, const Model& model, const DeviceRows& rows,
                       const Needs& most, Options options, Purpose purpose,
                       const std::function<MPI_Comm()>& meet_alike)
    : entries_(comm, model, rows, purpose == Purpose::bordered) {
  const bool solves = purpose != Purpose::definiteness;
  const bool has_sigma = most.in_scattering;
  const bool has_entries = most.retarded || most.lesser || most.lead_dos;
  std::array<std::vector<Index>, 2> a;
  std::array<std::vector<Index>, 2> sigma;
  const auto add = [](std::array<std::vector<Index>, 2>& pattern, Index row, Index col) {
    pattern[0].push_back(row);
    pattern[1].push_back(col);
  };
  entries_.each_element([&](const Element& element, std::size_t) {
    add(a, element.row, element.col);
    if (element.row != element.col) add(a, element.col, element.row);
    if (has_sigma && element.row == element.col) add(sigma, element.row, element.col);
  });
  entries_.each_lead_entry([&](std::size_t lead, int i, int j, std::size_t) {
    add(a, entries_.unknowns[lead][i], entries_.unknowns[lead][j]);
    if (has_sigma) add(sigma, a[0].back(), a[1].back());
  });
  a_.resize(a[0].size());
  if (has_entries)
    result_count_ = model.has_scattering() || entries_.is_bordered || model.overlaps_leads
                        ? a_.size()
                        : entries_.device_count;
  // Knowing that A is general lets the solver refuse now what would not fit later.
  options.use_symmetry = !solves || (options.use_symmetry && model.is_real && !entries_.is_bordered);
  const Coordinates listed{std::span(a[0]).first(result_count_), std::span(a[1]).first(result_count_)};
  const Structure structure{entries_.size, 0, {a[0], a[1]}, {sigma[0], sigma[1]}, Entries::listed, listed};
  comm.agree();
  solver_.emplace(comm.get(), structure, options, meet_alike ? meet_alike() : MPI_COMM_NULL);
}

OpenSystem::OpenSystem(const OpenSystem& like, const DeviceRows& rows, const Options& options)
    : entries_(like.entries_.comm, like.entries_.model, rows, like.entries_.is_bordered),
      result_count_(like.result_count_),
      a_(like.a_.size()),
      solver_(like.solver_->twin(options.threads, options.memory_limit)) {}

void OpenSystem::assemble(Complex energy, std::span<const Embedding> leads,
                          std::span<const Complex> scattering) {
  ++serial_;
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

OpenSystem::Factors OpenSystem::factor(Complex energy, std::span<const Embedding> leads,
                                       std::span<const Complex> scattering) {
  assemble(energy, leads, scattering);
  solver().factor(a_,
                  entries_.model.is_real && !entries_.is_bordered ? Symmetry::symmetric : Symmetry::detect);
  return {*this, leads};
}

bool OpenSystem::is_below_spectrum(double energy, std::span<const Embedding> leads, double margin) {
  assemble(energy, leads, std::vector<Complex>(entries_.rows.sites.size(), -margin));
  for (Complex& value : a_) value = -value;
  try {
    solver().factor(a_, Symmetry::hermitian);
    return solver().inertia().negative == 0;
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical) throw;
    return false;
  }
}

Solver& OpenSystem::Factors::solver() const {
  if (serial_ != system_->serial_)
    throw std::logic_error("the system has been factored at another point since");
  return system_->solver();
}

std::vector<Complex> OpenSystem::Factors::retarded() const {
  std::vector<Complex> gr(system_->result_count_);
  solver().retarded(gr);
  return gr;
}

SparseMatrix OpenSystem::Factors::channels(std::span<const double> occupations,
                                           std::vector<Complex>& weights) const {
  const SystemEntries& entries = system_->entries_;
  SparseMatrix columns{entries.size};
  for (std::size_t lead = 0; lead < leads_.size(); ++lead) {
    const ZMatrix& source = leads_[lead].source;
    for (int c = 0; c < source.cols() && occupations[lead] != 0; ++c, ++columns.col_count) {
      for (int i = entries.comm.rank(); i < source.rows(); i += entries.comm.size())
        columns.add(entries.unknowns[lead][i], columns.col_count, source(i, c));
      weights.emplace_back(0, occupations[lead]);
    }
  }
  return columns;
}

States OpenSystem::Factors::states() const {
  const SystemEntries& entries = system_->entries_;
  std::vector<Complex> weights;
  const SparseMatrix b = channels(std::vector<double>(leads_.size(), 1), weights);
  std::vector<Index> rows;
  for (std::size_t lead = 0; lead < leads_.size(); ++lead)
    rows.insert(rows.end(), entries.unknowns[lead].begin(),
                entries.unknowns[lead].begin() + leads_[lead].source.rows());
  if (!entries.comm.is_root()) rows.clear();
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

std::vector<double> OpenSystem::Factors::lead_dos() const {
  const SystemEntries& entries = system_->entries_;
  std::vector<double> dos(leads_.size());
  for (std::size_t lead = 0; lead < dos.size(); ++lead) {
    std::vector<double> occupations(dos.size());
    occupations[lead] = 1;
    const std::vector<Complex> fed = lesser(occupations);
    entries.each_element([&](const Element& element, std::size_t place) {
      dos[lead] += (element.row == element.col ? 0.5 : 1) * (fed[place] * std::conj(element.s)).imag() /
                   std::numbers::pi;
    });
  }
  entries.comm.reduce(std::span(dos), MPI_SUM);
  return dos;
}

void OpenSystem::Factors::add_channels(const Needs& needs, Green& green) const {
  if (needs.lead_dos) green.lead_dos = lead_dos();
  if (needs.states) green.states = states();
  green.lost_digits = solver().statistics().has_lost_digits;
}

std::vector<Complex> OpenSystem::Factors::lesser(std::span<const double> occupations) const {
  std::vector<Complex> weights;
  const SparseMatrix b = channels(occupations, weights);
  std::vector<Complex> gless(system_->result_count_);
  solver().lesser_from_columns({b.col_count, {b.rows, b.cols}, b.values}, weights, gless);
  return gless;
}

std::vector<Complex> OpenSystem::Factors::lesser(std::span<const double> occupations,
                                                 std::span<const double> in_scattering,
                                                 std::vector<Complex>* retarded) {
  const SystemEntries& entries = system_->entries_;
  if (gamma_.empty()) {
    std::vector<ZMatrix> blocks;
    for (const Embedding& lead : leads_) {
      std::vector<int> own;
      for (int j = entries.comm.rank(); j < lead.source.rows(); j += entries.comm.size()) own.push_back(j);
      blocks.push_back(lead.source * lead.source.adjoint().chosen_columns(own));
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
  std::vector<Complex> gless(system_->result_count_);
  if (retarded == nullptr) {
    solver().lesser(sigma, gless, Symmetry::skew_hermitian);
  } else {
    retarded->resize(gless.size());
    solver().retarded_and_lesser(sigma, *retarded, gless, Symmetry::skew_hermitian);
  }
  return gless;
}

}  // namespace findgf::transport

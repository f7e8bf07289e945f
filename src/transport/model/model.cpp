#include "transport/model/model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "io/fields.hpp"
#include "transport/model/budget.hpp"
#include "transport/model/hash.hpp"
#include "transport/model/holes.hpp"
#include "transport/model/phonons.hpp"
#include "transport/model/sum_across.hpp"

namespace findgf::transport {
namespace {

std::vector<Term> joined(std::vector<Term> terms, const std::vector<Term>& more) {
  terms.insert(terms.end(), more.begin(), more.end());
  merge(terms);
  return terms;
}

LeadTerms checked_terms(const Lead& lead, const std::string& owner, Index size,
                        std::vector<std::string>& notes) {
  const Index m = lead.h00.row_count;
  require(m > 0, "h00" + owner + " is empty");
  const auto hermitian = [&](const SparseMatrix& matrix, const std::string& name, Complex Element::*part) {
    check(matrix, name + owner, m, m);
    return hermitian_terms(matrix, name + owner, part, notes, largest_value(lead.h01));
  };
  const auto general = [&](const SparseMatrix& matrix, const std::string& name, Index rows,
                           Complex Element::*part) {
    if (is_given(matrix) || name == "coupling") check(matrix, name + owner, rows, m);
    return terms_of(matrix, part);
  };
  LeadTerms terms{m, hermitian(lead.h00, "h00", &Element::h), general(lead.h01, "h01", m, &Element::h),
                  general(lead.coupling, "coupling", size, &Element::h)};
  for (Index i = 0; i < m && !is_given(lead.s00); ++i) terms.within.push_back({{i, i, 0, 1}});
  terms.within = joined(std::move(terms.within),
                        is_given(lead.s00) ? hermitian(lead.s00, "s00", &Element::s) : std::vector<Term>());
  terms.onward = joined(std::move(terms.onward), general(lead.s01, "s01", m, &Element::s));
  terms.coupling = joined(std::move(terms.coupling),
                          general(lead.coupling_overlap, "coupling_overlap", size, &Element::s));
  return terms;
}

std::string owner_of(const Lead& lead, std::size_t number) {
  return " of lead " + (lead.name.empty() ? std::to_string(number) : io::quoted(lead.name));
}

/// Before anything of the device's size is made.
void require_room(const Communicator& comm, const Job& job, double memory) {
  const Device& device = job.device;
  for (std::size_t k = 0; k < device.leads.size() && device.modes == 0; ++k) {
    const SparseMatrix& cell = device.leads[k].h00;
    require_lead_may_fit(describe(cell, "h00" + owner_of(device.leads[k], k)), cell.row_count, memory);
  }
  const auto entries = static_cast<double>(entries_of(comm, job.is_share, device.hamiltonian).size());
  require_device_fits(describe(device.hamiltonian, "the Hamiltonian"), device.hamiltonian.row_count,
                      comm.reduced(entries, MPI_SUM), comm.size(), memory);
}

void require_same_matrices(const Communicator& comm, const Job& job) {
  Hash given;
  given.add({static_cast<double>(job.device.hamiltonian.row_count), job.is_share ? 1.0 : 0.0,
             static_cast<double>(job.device.leads.size())});
  for (const SparseMatrix* matrix : {&job.device.hamiltonian, &job.device.overlap}) {
    if (!job.is_share && comm.size() > 1) add_matrix(*matrix, given);
  }
  require_same_on_all(comm, given);
}

/// Takes in whether a term is real, and how large it is as a hopping.
void survey(Model& model, const Term& term, bool is_hopping) {
  model.is_real = model.is_real && term.h.imag() == 0 && term.s.imag() == 0;
  if (is_hopping) model.energy_scale = std::max(model.energy_scale, std::abs(term.h));
  if (term.flavour < Term::every_flavour || term.flavour >= std::ssize(model.flavours)) {
    throw Error(Failure::input, fmt::format("a matrix has an entry of flavour {}, but the device has {}",
                                            term.flavour, model.flavours.size()));
  }
}

bool reaches_across(const Term& term) {
  return term.cell[0] != 0 || term.cell[1] != 0;
}

void add_cells(const Lead& lead, Model& model, Hamiltonian& hamiltonian) {
  Terminal& terminal = model.terminals.back();
  const std::string& owner = terminal.owner;
  require(lead.orbitals.empty() && lead.box.axes == Box().axes && !lead.offset && lead.band_edges.empty(),
          "the orbitals, the box and the offset" + owner +
              " are only for a contact without bands; give it a broadening above 0");
  LeadTerms& terms = hamiltonian.leads.back() = checked_terms(lead, owner, model.size, model.notes);
  terminal.orbitals = terms.size;
  for (Term& term : terms.coupling) {
    if (terminal.sites.empty() || terminal.sites.back() != term.row) terminal.sites.push_back(term.row);
    term.row = static_cast<Index>(terminal.sites.size()) - 1;
    survey(model, term, /*is_hopping=*/true);
    model.overlaps_leads = model.overlaps_leads || term.s != 0.0;
  }
  for (const std::vector<Term>* list : {&terms.within, &terms.onward}) {
    for (const Term& term : *list) survey(model, term, /*is_hopping=*/false);
  }
  if (terms.coupling.empty()) {
    model.warnings.emplace_back(Concern::idle_lead,
                                "the coupling" + owner + " is empty, so that lead can carry nothing");
  } else if (std::ranges::all_of(terms.onward,
                                 [](const Term& term) { return term.h == 0.0 && term.s == 0.0; })) {
    model.warnings.emplace_back(Concern::idle_lead,
                                "h01" + owner + " is empty, so that lead can carry nothing");
  }
  const Subsystem first{model.kpoints.front().k};
  terminal.is_repeat = std::ranges::any_of(
      std::span(hamiltonian.leads).first(model.terminals.size() - 1), [&](const LeadTerms& other) {
        return other.size == terms.size && other.layer_in(first) == terms.layer_in(first);
      });
}

void add_lead(const Communicator& comm, const Job& job, const Lead& lead, Model& model,
              Hamiltonian& hamiltonian) {
  const std::size_t number = model.terminals.size();
  const std::string owner = owner_of(lead, number);
  Terminal& terminal = model.terminals.emplace_back(
      Terminal{.name = lead.name.empty() ? fmt::format("lead{}", number) : lead.name,
               .owner = owner,
               .overlap_name = describe(lead.s00, "s00" + owner),
               .eta = lead.eta});
  model.state.reservoirs.leads.push_back({lead.mu, lead.temperature});
  hamiltonian.leads.emplace_back();
  if (is_bandless(lead)) {
    terminal.sites = terminal.bandless.emplace(comm, job, lead, owner).sites;
  } else {
    add_cells(lead, model, hamiltonian);
  }
  std::ranges::copy_if(terminal.sites, std::back_inserter(terminal.open_sites),
                       [&](Index site) { return !model.walls.has(site); });
  if (!terminal.bandless) return;
  terminal.orbitals = static_cast<int>(terminal.open_sites.size());
  require(terminal.orbitals > 0, "the contact" + owner + " has no orbital but walls, insulators or gates");
  model.is_real = model.is_real && terminal.is_wide_band();  // nothing says that a function is symmetric
}

void add_self_energy(Model& model, const SparseMatrix& matrix) {
  if (!is_given(matrix)) return;
  check(matrix, "the self-energy", model.size, model.size);
  std::vector<Term>& terms = model.self_energy = joined(terms_of(matrix, &Element::h), {});
  std::vector<Term> turned;
  for (const Term& term : terms) {
    survey(model, {{term.row, term.col, 0, 0}, term.cell, term.flavour}, /*is_hopping=*/false);
    const auto [row, col, cell] = MatrixEntry{term.row, term.col, term.cell}.mirrored();
    turned.push_back({{row, col, -term.h, 0}, cell, term.flavour});
  }
  // A stays symmetric if this is, however complex.
  for (const Term& rest : joined(std::move(turned), terms)) model.is_real = model.is_real && rest.h == 0.0;
}

void take_modes(const Device& device, Model& model) {
  if (device.modes == 0) return;
  const Index slice = device.slice_size;
  require(slice > 0 && model.size % slice == 0 && !model.has_overlap && model.kpoints.size() == 1 &&
              model.is_real && model.self_energy.empty(),
          "modes are only for a grid's own real matrices, with no overlap, k-points or fixed self-energy");
  const auto continues = [&](std::size_t lead, Index first) {
    const Terminal& terminal = model.terminals[lead];
    return !terminal.bandless && terminal.orbitals == slice &&
           std::ranges::all_of(terminal.sites,
                               [&](Index site) { return site >= first && site < first + slice; });
  };
  if (model.terminals.size() == 2 && continues(0, 0) && continues(1, model.size - slice)) {
    std::tie(model.modes, model.slice_size) = std::pair(device.modes, slice);
    return;
  }
  const std::string cause = "grid.modes needs the grid's own two leads, and no contact without bands";
  require(device.modes == Grid::automatic, cause + "; leave it out");
  model.notes.push_back(cause + ", so this device is solved in real space");
}

LeadRoom room_for_leads(const Communicator& comm, const Model& model, double memory) {
  const double least = comm.reduced(memory, MPI_MIN);
  return {least, 2 * model.require_room_for_leads(1, std::numeric_limits<double>::infinity()) > least};
}

void note_on_kpoints(const Communicator& comm, Model& model) {
  std::array<bool, 2>& is_periodic = model.is_periodic;
  std::array<bool, 2> is_sampled{};
  const std::array<double, 2> first = model.kpoints.front().k;
  for (const std::size_t axis : {0, 1}) {
    const auto reaches = [&](const std::vector<Term>& terms) {
      return std::ranges::any_of(terms, [&](const Term& term) { return term.cell[axis] != 0; });
    };
    is_periodic[axis] = comm.any(reaches(model.rows().terms));
    for (const LeadTerms& lead : model.state.hamiltonian->leads)
      is_periodic[axis] =
          is_periodic[axis] || reaches(lead.within) || reaches(lead.onward) || reaches(lead.coupling);
    is_sampled[axis] =
        std::ranges::any_of(model.kpoints, [&](const KPoint& point) { return point.k[axis] != first[axis]; });
  }
  if (!is_periodic[0] && !is_periodic[1]) {
    if (model.kpoints.size() > 1)
      model.notes.emplace_back("nothing reaches across to another cell, so all k-points give the same");
    return;
  }
  if (model.kpoints.size() == 1) return model.notes.push_back(one_kpoint_note(first));
  for (const std::size_t axis : {0, 1}) {
    const char* which = axis == 0 ? "first" : "second";
    if (is_periodic[axis] == is_sampled[axis]) continue;
    model.notes.push_back(
        is_sampled[axis]
            ? fmt::format(
                  "nothing reaches across along the {} lattice vector, so the k-points along it all give "
                  "the same; the mesh may belong on the other",
                  which)
            : fmt::format("the model is periodic along the {} lattice vector, but all k-points have k = {:g} "
                          "there; a mesh needs more than one point along it",
                          which, first[axis]));
  }
}

}  // namespace

Model::Model(const Communicator& comm, const Job& job, double memory, bool may_change)
    : size(job.device.hamiltonian.row_count),
      kpoints(checked_kpoints(job.kpoints, job.kpoints_total)),
      flavours(checked_flavours(job.device)),
      is_spin_polarised(job.device.is_spin_polarised),
      free_dimensions(job.device.free_dimensions),
      free_spacing(job.device.free_spacing),
      phonons(checked_phonons(job)),
      dephasing(job.dephasing),
      spin_degeneracy(job.spin_degeneracy),
      eta(job.device.eta),
      counts_channels(job.observables.bulk_transmission || job.observables.reflection),
      has_terms(comm.any(transport::has_terms(job.device))),
      has_h_by_flavour(comm.any(!job.device.hamiltonian.flavours.empty())),
      has_overlap(comm.any(is_given(job.device.overlap))),
      is_share(job.is_share),
      lattice(job.device.lattice),
      is_grid(job.device.node_volume > 0),
      overlap_name(describe(job.device.overlap, "the overlap")),
      file_notes(job.notes) {
  require(size > 0, "the Hamiltonian is empty");
  require(!job.device.leads.empty(), "the device has no lead");
  require(job.kpoints_total == 1 || (!job.kpoints.empty() && !has_scattering() && !job.poisson),
          "kpoints.total needs k-points; and dephasing, phonons and Poisson's equation need all of the zone, "
          "so with them it must be 1");
  for (const std::string& text : job.warnings) warnings.emplace_back(Concern::input, text);
  require_same_matrices(comm, job);
  require_room(comm, job, memory);
  const auto hamiltonian = std::make_shared<Hamiltonian>(Hamiltonian{rows_of(comm, job, notes)});
  state = {hamiltonian, {{}, supply_dimensions()}};
  listing = {job.listed_orbitals, size};
  if (job.observables.link_transmission) listing.add_links(comm, hamiltonian->rows);
  link_count = comm.reduced(rows().links.end, MPI_MAX);
  numbers_in_tables = job.device.leads.size() *
                      (link_count + (job.observables.lead_ldos ? listing.among({0, size}).size() : 0));
  bond_count = comm.reduced(rows().bonds.end, MPI_MAX);
  entry_count = comm.reduced(rows().entries.end, MPI_MAX);
  numbers_in_matrices = numbers_of_an_entry() * entry_count * matrices_in(job.observables);
  term_count = comm.reduced<std::int64_t>(std::ssize(rows().terms), MPI_SUM);
  std::int64_t placed = std::ssize(job.device.positions);
  if (is_share) placed = comm.reduced(placed, MPI_SUM);
  has_positions = placed > 0;
  require(!has_positions || placed == size, "there must be a position for each orbital");
  if (is_share || comm.is_root()) positions = job.device.positions;

  for (const Element& element : rows().elements) survey(*this, {element}, element.row != element.col);
  for (const Term& term : rows().terms) survey(*this, term, term.row != term.col || reaches_across(term));
  is_real = !comm.any(!is_real);
  energy_scale = comm.reduced(energy_scale, MPI_MAX);
  if (!may_change) walls = {comm, rows(), size, flavours.size()};
  std::set<std::string> names;
  for (const Lead& lead : job.device.leads) {
    require(
        lead.name.empty() || names.insert(lead.name).second,
        "two leads have the name " + io::quoted(lead.name) + "; give each its own, also before it is split");
    add_lead(comm, job, lead, *this, *hamiltonian);
  }
  require(phonons.empty() || !has_tails() ||
              (free_dimensions == 0 && std::ranges::none_of(terminals, &Terminal::has_unknown_floor)),
          "phonons cannot be combined with a wide-band contact and free directions, or with a self-energy "
          "that has no band_edges");
  add_self_energy(*this, job.device.self_energy);
  require(!has_losses() || !has_scattering(),
          "eta and a fixed self-energy lose electrons, and so cannot stand beside dephasing or phonons");
  if (energy_scale == 0) energy_scale = 1;
  pair_holes(job, *this);
  take_modes(job.device, *this);
  lead_room = room_for_leads(comm, *this, memory);
  require_room_for_leads(comm.size(), memory);
  note_on_kpoints(comm, *this);
  has_time_reversal = is_real && is_symmetric_mesh(kpoints);
  is_real = is_real && (!has_terms || std::ranges::all_of(kpoints, is_its_own_mirror));
}

double Model::require_room_for_leads(int group_size, double memory) const {
  std::vector<double> orbitals;
  for (const Terminal& terminal : terminals) {
    if (!terminal.is_repeat) orbitals.push_back(orbitals_solved(terminal));
  }
  return require_leads_fit(orbitals.size() > 1 ? "the leads' cells have" : "the leads' cell has", orbitals,
                           lead_room.is_short ? group_size : 1, memory);
}

double Model::response(std::span<const double> transmission) const {
  // The voltage lifts all the lead's electrons, and lowers their holes.
  const auto lift = [&](std::size_t lead) {
    const Terminal& terminal = terminals[lead];
    const std::size_t first = terminals.front().leader.value_or(0);
    return terminal.leader.value_or(lead) != first ? 0 : terminal.holds_holes ? -1 : 1;
  };
  double sum = 0;
  for (std::size_t to = 0; to < terminals.size(); ++to) {
    for (std::size_t from = 0; from < terminals.size() && lift(to) == 1; ++from)
      sum += (1 - lift(from)) * transmission[to * terminals.size() + from];
  }
  return sum;
}

std::vector<std::array<double, 3>> Model::positions_of(const Communicator& comm, Stretch wanted) const {
  const std::int64_t before = comm.sum_before(std::ssize(positions));
  const std::vector<double> values = sum_across<double>(
      comm, {before, before + std::ssize(positions)},
      {reinterpret_cast<const double*>(positions.data()), 3 * positions.size()}, wanted, 3);
  std::vector<std::array<double, 3>> found(wanted.size());
  std::ranges::copy(values, reinterpret_cast<double*>(found.data()));
  return found;
}

std::vector<std::string> Model::lead_names() const {
  std::vector<std::string> names;
  for (const Terminal& terminal : terminals) names.push_back(terminal.name);
  return names;
}

}  // namespace findgf::transport

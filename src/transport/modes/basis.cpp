#include "transport/modes/basis.hpp"

#include <fmt/format.h>

#include "parallel/memory.hpp"
#include "threads/loops.hpp"
#include "transport/modes/tails.hpp"

namespace findgf::transport {
namespace {

/// A valley's H, slice by slice. Each slice's operator has its hoppings along the device on its diagonal, so
/// that its eigenvalues are the subbands at rest.
struct SlicedValley {
  SlicedValley(const Communicator& all, const Model& model, const Hamiltonian& hamiltonian, int flavour);

  Subsystem subsystem;
  Index nodes;
  std::vector<Slice> slices;
  std::vector<double> hoppings;  ///< of each node to the one before it, and then those into the second lead
};

SlicedValley::SlicedValley(const Communicator& all, const Model& model, const Hamiltonian& hamiltonian,
                           int flavour)
    : subsystem{.flavour = flavour},
      nodes(model.slice_size),
      slices(model.size / nodes),
      hoppings(model.size + nodes) {
  std::vector<Slice::Bond> entries;
  for (const Element& element : elements_in(subsystem, hamiltonian.rows))
    entries.push_back({element.row, element.col, element.h.real()});
  entries = all.all_gather_lists<Slice::Bond>(entries);
  for (const std::size_t lead : {0, 1}) {
    for (const Element& element : hamiltonian.leads[lead].coupling_in(subsystem))
      hoppings[model.terminals[lead].sites[element.row] + lead * nodes] = element.h.real();
  }
  std::vector<int> places(model.size, -1);
  for (const auto& [row, col, value] : entries) {
    if (col == row + nodes) hoppings[col] = value;
    if (row != col || value >= finite_wall(1e99) / 10) continue;
    Slice& slice = slices[row / nodes];
    places[row] = slice.size();
    slice.nodes.push_back(row % nodes);
    slice.diagonal.push_back(value);
  }
  for (const auto& [row, col, value] : entries) {
    if (places[row] < 0 || places[col] < 0 || col == row + nodes) continue;
    require(row / nodes == col / nodes, "modes are only for a device that has the hoppings of a grid");
    Slice& slice = slices[row / nodes];
    if (row == col) slice.diagonal[places[row]] += hoppings[row] + hoppings[row + nodes];
    if (row != col) slice.bonds.push_back({places[row], places[col], value});
  }
}

ValleyModes laid_out(const SlicedValley& valley, int count) {
  ValleyModes modes;
  modes.nodes = valley.nodes;
  modes.is_open.resize(valley.slices.size() * valley.nodes);
  std::vector<Index> counts;
  for (const Slice& slice : valley.slices) {
    for (const int node : slice.nodes) modes.is_open[counts.size() * valley.nodes + node] = true;
    modes.first_modes.push_back(modes.first_modes.back() +
                                counts.emplace_back(std::min(count, slice.size())));
  }
  modes.lay_out(std::move(counts));
  return modes;
}

SliceInChain in_chain(const SlicedValley& valley, int x) {
  const Slice& slice = valley.slices[x];
  const double* hoppings = &valley.hoppings[std::size_t{1} * x * valley.nodes];
  double sum = 0;
  for (const int node : slice.nodes) sum += std::abs(hoppings[node] + hoppings[node + valley.nodes]);
  return {sum / 2 / slice.size(), {x, static_cast<int>(valley.slices.size()) - 1 - x}};
}

/// The slices go in runs that are the same on any ranks and threads.
void find_shapes(const Communicator& all, const SlicedValley& valley, bool with_tails, ValleyModes& modes) {
  constexpr int run = 12;
  const int runs = (modes.slices() + run - 1) / run;
  const Stretch own = Stretch::of(runs, all);
  const auto first_mode = [&](std::int64_t slice) {
    return modes.first_modes[std::min<int>(slice, modes.slices())];
  };
  const std::size_t before = first_mode(own.first * run);
  std::vector<double> subbands(first_mode(own.end * run) - before);
  std::vector<double> shapes(subbands.size() * modes.nodes);
  const Stretch nodes = own.times(run).within({0, with_tails ? modes.slices() : 0}).times(modes.nodes);
  std::vector<double> tails(nodes.size());
  threads::each(static_cast<int>(own.size()), [&](int piece) {
    SliceSolver solver(std::ranges::max(modes.counts));
    const int first = static_cast<int>(own.first + piece) * run;
    for (int x = first; x < std::min(first + run, modes.slices()); ++x) {
      solver.solve(valley.slices[x]);
      for (int k = 0; k < modes.counts[x]; ++k) {
        const std::size_t mode = first_mode(x) - before + k;
        subbands[mode] = solver.values()[k];
        for (int i = 0; const int node : valley.slices[x].nodes)
          shapes[mode * modes.nodes + node] = solver.vectors()(k, i++).real();
      }
      if (!with_tails) continue;
      for (int i = 0;
           const double tail : tails_of(valley.slices[x], solver, modes.counts[x], in_chain(valley, x)))
        tails[std::int64_t{x} * modes.nodes + valley.slices[x].nodes[i++] - nodes.first] = tail;
    }
  });
  modes.subbands = all.all_gather_lists<double>(subbands);
  modes.tails = all.all_gather_lists<double>(tails);
  modes.shapes = all.all_gather_lists<double>(shapes);
  modes.shapes.resize(modes.shapes.size() + dense::Matrix::overread);
}

void project_h(const SlicedValley& valley, ValleyModes& modes) {
  dense::Kernels kernels;
  const int slices = modes.slices();
  modes.minus_h.resize(modes.entries(/*with_onward=*/true));
  for (int block = 0; block < 2 * slices - 1; ++block) {
    const int from = block % slices;
    const int to = from + block / slices;
    const dense::Matrix right = modes.shapes_of(to);
    const double* hoppings = &valley.hoppings[std::size_t{1} * to * modes.nodes];
    const dense::Buffer weighted(kernels.workspace(), right.rows, right.cols, true);
    for (int k = 0; k < right.cols; ++k) {
      for (int i = 0; i < right.rows; ++i)
        weighted.set(i, k,
                     right(i, k) * (from == to ? hoppings[i] + hoppings[i + modes.nodes] : -hoppings[i]));
    }
    const dense::Buffer product(kernels.workspace(), modes.counts[from], right.cols, true);
    kernels.multiply(product, dense::assign, modes.shapes_of(from), dense::transposed, weighted,
                     dense::plain);
    for (int k = 0; k < right.cols && from == to; ++k)
      product.add(k, k, -modes.subbands[modes.first_modes[to] + k]);
    for (int k = 0; k < product.rows * product.cols; ++k)
      modes.minus_h[modes.first_entries[block] + k] = product(k % product.rows, k / product.rows);
  }
}

/// What is only the rounding of the shapes is left out, so that a lead stays a set of independent chains.
std::vector<Term> projected_terms(std::span<const Element> elements, const dense::Matrix& shapes,
                                  bool is_cell, double hopping) {
  const double rounding = 1e-10 * hopping;
  const int count = shapes.cols;
  std::vector<double> sums(std::size_t{1} * count * count);
  for (const Element& element : elements) {
    for (int k = 0; k < count * count; ++k) {
      double weight = shapes(element.row, k / count).real() * shapes(element.col, k % count).real();
      if (is_cell && element.row != element.col)
        weight += shapes(element.col, k / count).real() * shapes(element.row, k % count).real();
      sums[k] += weight * element.h.real();
    }
  }
  std::vector<Term> terms;
  for (int k = 0; k < count * count; ++k) {
    const int row = k / count;
    const int col = k % count;
    const double value = row == col && !is_cell && std::abs(sums[k] - sums[0]) < rounding ? sums[0] : sums[k];
    if (row == col || (std::abs(value) > rounding && (row < col || !is_cell)))
      terms.push_back({{row, col, value, is_cell && row == col ? 1 : 0}});
  }
  return terms;
}

void project_leads(const Model& model, const Hamiltonian& hamiltonian, const Subsystem& subsystem,
                   ValleyModes& modes) {
  for (const std::size_t lead : {0, 1}) {
    const LeadTerms& terms = hamiltonian.leads[lead];
    const dense::Matrix shapes = modes.shapes_of(modes.slice_of(lead));
    std::vector<Element> coupling = terms.coupling_in(subsystem);
    for (Element& element : coupling) element.row = model.terminals[lead].sites[element.row] % modes.nodes;
    const double scale = model.energy_scale;
    modes.leads[lead] = {
        shapes.cols,
        projected_terms(elements_in(subsystem, terms.within, Triangle::upper), shapes, true, scale),
        projected_terms(elements_in(subsystem, terms.onward, Triangle::both), shapes, false, scale),
        projected_terms(coupling, shapes, false, scale)};
    Terminal& terminal = modes.terminals[lead] = model.terminals[lead];
    terminal.sites.resize(terminal.orbitals = shapes.cols);
    std::iota(terminal.sites.begin(), terminal.sites.end(), 0);
    terminal.open_sites = terminal.sites;
  }
}

}  // namespace

std::shared_ptr<const Basis> make_basis(const Communicator& all, const Model& model,
                                        const Hamiltonian& hamiltonian, std::span<const int> counts,
                                        double memory, const Basis* known) {
  // That of the last potential lives on until this one is in use.
  const double bytes = 3.0 * sizeof(double) * model.size * std::reduce(counts.begin(), counts.end(), 0.0);
  if (bytes > memory / 2) {
    throw Error(
        Failure::memory,
        fmt::format("{} modes for each slice need {} on every rank, which is over half of its {}; use fewer "
                    "modes, or fewer ranks with more threads",
                    std::ranges::max(counts), parallel::bytes_text(bytes), parallel::bytes_text(memory)));
  }
  auto basis = std::make_shared<Basis>();
  for (int flavour = 0; flavour < std::ssize(counts); ++flavour) {
    const SlicedValley valley(all, model, hamiltonian, flavour);
    if (std::ranges::count(valley.slices, 0, &Slice::size) > 0) return nullptr;
    for (const Slice& slice : valley.slices) basis->widest = std::max(basis->widest, slice.size());
    ValleyModes& modes = basis->valleys.emplace_back(laid_out(valley, counts[flavour]));
    if (known != nullptr && known->valleys[flavour].counts == modes.counts) {
      modes = known->valleys[flavour];
      continue;
    }
    find_shapes(all, valley, !model.phonons.empty(), modes);
    project_h(valley, modes);
    project_leads(model, hamiltonian, valley.subsystem, modes);
    modes.hopping = std::abs(modes.leads[0].onward.front().h);
    const auto lowest = [&](int x) { return modes.subbands[modes.first_modes[x]]; };
    for (int x = 1; x < modes.slices(); ++x) modes.top = lowest(x) > lowest(modes.top) ? x : modes.top;
  }
  return basis;
}

std::vector<int> subbands_below(const Communicator& all, const Model& model, const Hamiltonian& hamiltonian,
                                std::array<double, 2> energies) {
  std::vector<int> counts(model.flavours.size());
  for (int flavour = 0; flavour < std::ssize(counts); ++flavour) {
    const SlicedValley valley(all, model, hamiltonian, flavour);
    for (const std::size_t lead : {0, 1}) {
      const Slice& slice = lead == 0 ? valley.slices.front() : valley.slices.back();
      int found = 0;
      for (int asked = 0; all.is_root() && found >= asked && asked < slice.size();) {
        SliceSolver solver(asked = std::min(std::max(8, 2 * asked), slice.size()));
        solver.solve(slice);
        found = static_cast<int>(std::ranges::lower_bound(solver.values(), energies[lead]) -
                                 solver.values().begin());
      }
      counts[flavour] = std::max(counts[flavour], found);
    }
  }
  all.reduce(std::span(counts), MPI_MAX);
  return counts;
}

}  // namespace findgf::transport

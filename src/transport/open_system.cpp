#include "transport/open_system.hpp"

#include <numbers>
#include <utility>

#include "parallel/all_to_all.hpp"

namespace findgf::transport {
namespace {

constexpr double two_pi = 2 * std::numbers::pi;
constexpr Complex imaginary_unit{0, 1};

}  // namespace

/// Calls visit(element, place). An element off the diagonal has its mirror image at place + 1.
template <class Visit>
void OpenSystem::each_element(Visit visit) const {
  std::size_t place = 0;
  for (const Element& element : rows_.elements) {
    visit(element, place);
    place += element.row == element.col ? 1 : 2;
  }
}

/// Calls visit(lead, i, j, count) for this rank's columns of each lead's block.
template <class Visit>
void OpenSystem::each_lead_entry(Visit visit) const {
  std::size_t count = 0;
  for (std::size_t lead = 0; lead < unknowns_.size(); ++lead) {
    const auto size = static_cast<int>(unknowns_[lead].size());
    for (int j = comm_.rank(); j < size; j += comm_.size()) {
      for (int i = 0; i < size; ++i) visit(lead, i, j, count++);
    }
  }
}

OpenSystem::OpenSystem(const parallel::Communicator& comm, const Model& model, const DeviceRows& rows,
                       Options options, bool bordered, const parallel::Communicator* alike)
    : comm_(comm), model_(model), bordered_(bordered), rows_(rows) {
  Index size = model.size;
  const bool dephased = model.dephasing.strength > 0;
  std::array<std::vector<Index>, 2> a;
  std::array<std::vector<Index>, 2> sigma;
  const auto add = [](std::array<std::vector<Index>, 2>& pattern, Index row, Index col) {
    pattern[0].push_back(row);
    pattern[1].push_back(col);
  };
  std::size_t wanted = 0;
  const auto list_entries = [&] {
    for (const Contact& contact : model.contacts) {
      std::vector<Index>& unknowns = unknowns_.emplace_back(contact.sites);
      for (int k = 0; bordered && k < model.kinds[contact.kind].size(); ++k) unknowns.push_back(size++);
    }
    each_element([&](const Element& element, std::size_t) {
      add(a, element.row, element.col);
      if (element.row != element.col) add(a, element.col, element.row);
    });
    device_entries_ = a[0].size();
    const bool needs_sigma = dephased && (model.needs_lesser() || model.wanted.current);
    each_lead_entry([&](std::size_t lead, int i, int j, std::size_t) {
      add(a, unknowns_[lead][i], unknowns_[lead][j]);
      if (needs_sigma) add(sigma, unknowns_[lead][i], unknowns_[lead][j]);
    });
    each_element([&](const Element& element, std::size_t) {
      if (needs_sigma && element.row == element.col) add(sigma, element.row, element.col);
    });
    if (model.needs_retarded() || model.needs_lesser()) wanted = device_entries_;
    if (dephased || (bordered && wanted > 0)) wanted = a[0].size();
    a_.resize(a[0].size());
    sigma_.resize(sigma[0].size());
    gr_.resize(wanted);
    gless_.resize(wanted);
  };
  alike != nullptr ? alike->together([&] { comm.together(list_entries); }) : comm.together(list_entries);
  // Knowing that A is general lets the solver refuse now what would not fit later.
  options.use_symmetry = options.use_symmetry && model.is_real && !bordered;
  const Coordinates listed{std::span(a[0]).first(wanted), std::span(a[1]).first(wanted)};
  solver_.emplace(comm.get(), Structure{size, 0, {a[0], a[1]}, {sigma[0], sigma[1]}, Entries::listed, listed},
                  options, alike != nullptr ? alike->get() : MPI_COMM_NULL);
}

void OpenSystem::set_energy(double energy, double broadening, const std::vector<Embedding>& leads) {
  energy_ = energy + broadening;
  occupations_.clear();
  for (const Contact& contact : model_.contacts) occupations_.push_back(contact.occupation(energy));
  broadening_ = broadening;
  leads_ = &leads;
  sigma_has_leads_ = false;
  each_lead_entry([&](std::size_t lead, int i, int j, std::size_t count) {
    const ZMatrix& effect = leads[lead].effect;
    const double unused = i == j ? model_.energy_scale : 0;  // keeps a border that is not needed regular
    a_[device_entries_ + count] = std::max(i, j) < effect.rows() ? -effect(i, j) : unused;
  });
}

void OpenSystem::factor(std::span<const Complex> scattering) {
  const Complex energy{energy_, broadening_};
  each_element([&](const Element& element, std::size_t place) {
    a_[place] = energy * element.s - element.h;
    if (element.row != element.col) {
      a_[place + 1] = energy * std::conj(element.s) - std::conj(element.h);
    } else if (!scattering.empty()) {
      a_[place] -= scattering[element.row - rows_.sites.first];
    }
  });
  solver().factor(a_, model_.is_real && !bordered_ ? Symmetry::symmetric : Symmetry::detect);
}

void OpenSystem::list_channels(bool only_filled) {
  channels_ = {};
  fillings_.clear();
  comm_.together([&] {
    for (std::size_t lead = 0; lead < unknowns_.size(); ++lead) {
      const ZMatrix& source = (*leads_)[lead].source;
      const double filling = occupations_[lead];
      for (int c = 0; c < source.cols() && (filling > 0 || !only_filled); ++c) {
        for (int i = comm_.rank(); i < source.rows(); i += comm_.size()) {
          channels_.add(unknowns_[lead][i], static_cast<Index>(fillings_.size()), source(i, c));
        }
        fillings_.emplace_back(0, filling);
      }
    }
  });
}

Columns OpenSystem::channel_columns() const {
  return {static_cast<Index>(fillings_.size()), {channels_.rows, channels_.cols}, channels_.values};
}

void OpenSystem::scatter() {
  list_channels(false);
  const std::size_t width = fillings_.size();
  std::vector<Index> rows;
  std::vector<Complex> values;
  comm_.together([&] {
    for (std::size_t lead = 0; lead < unknowns_.size(); ++lead) {
      rows.insert(rows.end(), unknowns_[lead].begin(),
                  unknowns_[lead].begin() + (*leads_)[lead].source.rows());
    }
    values.resize(rows.size() * width);
  });
  const bool asks = comm_.is_root();
  solver().apply(channel_columns(), std::span(rows).first(asks ? rows.size() : 0),
                 std::span(values).first(asks ? values.size() : 0));
  comm_.broadcast(values);
  states_.assign(unknowns_.size(), {});
  std::size_t row = 0;
  for (std::size_t on = 0; on < unknowns_.size(); row += (*leads_)[on++].source.rows()) {
    std::size_t col = 0;
    for (const Embedding& from : *leads_) {
      ZMatrix& states = states_[on].emplace_back((*leads_)[on].source.rows(), from.channels());
      for (int c = 0; c < states.cols(); ++c, ++col) {
        for (int i = 0; i < states.rows(); ++i) states(i, c) = values[(row + i) * width + col];
      }
    }
  }
}

std::vector<double> OpenSystem::transmission() const {
  const std::size_t count = unknowns_.size();
  std::vector<double> result(count * count);
  for (std::size_t k = 0; k < result.size(); ++k) {
    if (k / count == k % count) continue;
    const ZMatrix amplitudes = (*leads_)[k / count].readout * states_[k / count][k % count];
    for (int e = 0; e < amplitudes.rows() * amplitudes.cols(); ++e)
      result[k] += std::norm(amplitudes.data()[e]);
  }
  return result;
}

void OpenSystem::find_retarded() {
  solver().retarded(gr_);
}

void OpenSystem::find_ballistic_lesser() {
  list_channels(true);
  solver().lesser_from_columns(channel_columns(), fillings_, gless_);
}

void OpenSystem::find_lesser(std::span<const double> in_scattering) {
  if (!std::exchange(sigma_has_leads_, true)) {
    comm_.together([&] {
      std::vector<ZMatrix> blocks;
      for (std::size_t lead = 0; lead < unknowns_.size(); ++lead) {
        const ZMatrix& source = (*leads_)[lead].source;
        blocks.push_back(Complex(0, occupations_[lead]) *
                         dense::product(source, dense::plain, source, dense::adjoint));
      }
      each_lead_entry([&](std::size_t lead, int i, int j, std::size_t count) {
        sigma_[count] = std::max(i, j) < blocks[lead].rows() ? blocks[lead](i, j) : 0;
      });
    });
  }
  std::size_t next = a_.size() - device_entries_;
  each_element([&](const Element& element, std::size_t) {
    if (element.row == element.col) sigma_[next++] = {0, in_scattering[element.row - rows_.sites.first]};
  });
  solver().lesser(sigma_, gless_, Symmetry::skew_hermitian);
}

std::vector<Complex> OpenSystem::diagonal_of(const std::vector<Complex>& values) const {
  std::vector<Complex> diagonal(rows_.sites.size());
  each_element([&](const Element& element, std::size_t place) {
    if (element.row == element.col) diagonal[element.row - rows_.sites.first] = values[place];
  });
  return diagonal;
}

/// Re(X S)ᵢᵢ / 2π for a Hermitian X, of which weight(place, mirror) gives the entry at `place`.
template <class Weight>
std::vector<double> OpenSystem::sum_with_overlap(Weight weight) const {
  struct Term {
    Index site;
    double value;
  };
  std::vector<double> sums(rows_.sites.size());
  std::vector<Term> for_others;
  each_element([&](const Element& element, std::size_t place) {
    if (element.s == 0.0) return;
    const bool diagonal = element.row == element.col;
    const double term = (weight(place, diagonal ? place : place + 1) * std::conj(element.s)).real() / two_pi;
    sums[element.row - rows_.sites.first] += term;
    if (!rows_.sites.contains(element.col)) {
      for_others.push_back({element.col, term});
    } else if (!diagonal) {
      sums[element.col - rows_.sites.first] += term;
    }
  });
  for (const Term& term : parallel::deliver<Term>(comm_, [&](auto send) {
         for (const Term& item : for_others)
           send(Stretch::part_with(item.site, model_.size, comm_.size()), item);
       })) {
    sums[term.site - rows_.sites.first] += term.value;
  }
  return sums;
}

std::vector<double> OpenSystem::ldos() const {
  return sum_with_overlap([&](std::size_t at, std::size_t mirror) {
    return imaginary_unit * (gr_[at] - std::conj(gr_[mirror]));
  });
}

std::vector<double> OpenSystem::spectral_density() const {
  return sum_with_overlap([&](std::size_t at, std::size_t) { return -imaginary_unit * gless_[at]; });
}

std::vector<double> OpenSystem::bond_currents() const {
  std::vector<double> currents;
  each_element([&](const Element& element, std::size_t place) {
    if (element.row != element.col)
      currents.push_back(-2 * (std::conj(element.hopping(energy_)) * gless_[place]).real());
  });
  return currents;
}

// The flux that a lead's terms put into the device's rows: 2 Im ψ†(effect·ψ + source), over all states.
std::vector<double> OpenSystem::lead_currents() const {
  std::vector<double> currents(unknowns_.size());
  const auto sites_of = [&](std::size_t lead) {
    return static_cast<int>(model_.contacts[lead].sites.size());
  };
  each_lead_entry([&](std::size_t lead, int i, int j, std::size_t count) {
    const ZMatrix& effect = (*leads_)[lead].effect;
    if (j < sites_of(lead) && i < effect.rows())
      currents[lead] -= 2 * (effect(j, i) * gless_[device_entries_ + count]).real();
  });
  comm_.reduce(std::span(currents), MPI_SUM);
  for (std::size_t lead = 0; lead < currents.size(); ++lead) {
    const ZMatrix& source = (*leads_)[lead].source;
    Complex sum = 0;
    for (int c = 0; c < source.cols(); ++c) {
      for (int i = 0; i < sites_of(lead); ++i) sum += std::conj(states_[lead][lead](i, c)) * source(i, c);
    }
    currents[lead] += 2 * occupations_[lead] * sum.imag();
  }
  return currents;
}

}  // namespace findgf::transport

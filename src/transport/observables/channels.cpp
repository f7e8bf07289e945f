#include "transport/observables/channels.hpp"

namespace findgf::transport {
namespace {

/// Gives `width` numbers for each pair of leads, from its amplitudes t. They are 0 from a lead to itself.
template <class Of>
std::vector<double> for_each_pair(const Green& green, std::size_t width, Of of) {
  const std::size_t count = green.leads.size();
  std::vector<double> values(count * count * width);
  for (std::size_t k = 0; k < count * count; ++k) {
    if (k / count == k % count) continue;
    const ZMatrix t = green.leads[k / count].readout * green.states[k / count][k % count];
    if (!t.empty()) of(t, std::span(values).subspan(k * width, width));
  }
  return values;
}

double squared_norm(const ZMatrix& matrix) {
  double sum = 0;
  for (int k = 0; k < matrix.rows() * matrix.cols(); ++k) sum += std::norm(matrix.data()[k]);
  return sum;
}

/// Of t†t, largest first.
std::vector<double> eigenvalues_of(const ZMatrix& t) {
  std::vector<double> values =
      dense::hermitian_eigen(dense::product(t, dense::adjoint, t, dense::plain)).values;
  std::ranges::reverse(values);
  for (double& value : values) value = std::max(value, 0.0);
  return values;
}

}  // namespace

std::vector<double> transmission(const Green& green) {
  return for_each_pair(green, 1,
                       [](const ZMatrix& t, std::span<double> value) { value[0] = squared_norm(t); });
}

std::vector<double> transmission_eigenvalues(const Green& green, const Observables& wanted) {
  return for_each_pair(green, wanted.eigenvalues, [](const ZMatrix& t, std::span<double> values) {
    const std::vector<double> all = eigenvalues_of(t);
    std::copy_n(all.begin(), std::min(all.size(), values.size()), values.begin());
  });
}

std::vector<double> shot_noise(const Green& green, const Observables& /*wanted*/) {
  return for_each_pair(green, 1, [](const ZMatrix& t, std::span<double> sum) {
    for (const double value : eigenvalues_of(t)) sum[0] += value * std::max(1 - value, 0.0);
  });
}

std::vector<double> reflection(const Green& green, const Observables& wanted) {
  std::vector<double> rest = bulk_transmission(green, wanted);
  for (std::size_t k = 0; const double passed : transmission(green)) rest[k++ % rest.size()] -= passed;
  return rest;
}

std::vector<double> bulk_transmission(const Green& green, const Observables& /*wanted*/) {
  std::vector<double> channels;
  for (const Embedding& lead : green.leads) channels.push_back(lead.channels());
  return channels;
}

}  // namespace findgf::transport

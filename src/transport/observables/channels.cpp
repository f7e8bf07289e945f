#include "transport/observables/channels.hpp"

#include "dense/decompositions.hpp"

namespace findgf::transport {
namespace {

/// The amplitudes from one lead's channels to another's.
struct Passage {
  Passage(const Green& green, std::size_t into, std::size_t out_of)
      : to(green.leads[into]), from(green.leads[out_of]), t(to.amplitudes_of(green.states[into][out_of])) {}

  [[nodiscard]] double transmission() const {
    double sum = 0;
    for (int j = 0; j < t.cols(); ++j) {
      for (int i = 0; i < t.rows(); ++i) sum += to.sign_of(i) * from.sign_of(j) * std::norm(t(i, j));
    }
    return sum;
  }

  /// Of t†t, largest first.
  [[nodiscard]] std::vector<double> eigenvalues() const {
    ZMatrix back = t.adjoint();
    for (int i = 0; i < to.negative_channels; ++i) back.scale_column(i, -1);
    ZMatrix square = back * t;
    for (int j = 0; j < from.negative_channels; ++j) square.scale_column(j, -1);
    std::vector<double> values;
    if (from.negative_channels == 0) {
      values = dense::hermitian_eigen(std::move(square)).values;
    } else {
      for (const Complex value : dense::eigen(std::move(square)).values) values.push_back(value.real());
    }
    std::ranges::sort(values, std::greater());
    for (double& value : values) value = std::max(value, 0.0);
    return values;
  }

  const Embedding& to;
  const Embedding& from;
  ZMatrix t;
};

/// Gives `width` numbers for each pair of leads. They are 0 from a lead to itself.
template <class Of>
std::vector<double> for_each_pair(const Green& green, std::size_t width, Of of) {
  const std::size_t count = green.leads.size();
  std::vector<double> values(count * count * width);
  for (std::size_t k = 0; k < count * count; ++k) {
    if (k / count == k % count) continue;
    const Passage passage(green, k / count, k % count);
    if (!passage.t.empty()) of(passage, std::span(values).subspan(k * width, width));
  }
  for (std::size_t k = width; k < 2 * width && green.stands_for_mirror && count == 2; ++k)
    values[k] = values[k + width] = (values[k] + values[k + width]) / 2;
  return values;
}

}  // namespace

std::vector<double> transmission(const Green& green) {
  return for_each_pair(
      green, 1, [](const Passage& passage, std::span<double> value) { value[0] = passage.transmission(); });
}

std::vector<double> transmission_eigenvalues(const Green& green, const Observables& wanted) {
  return for_each_pair(green, wanted.eigenvalues, [](const Passage& passage, std::span<double> values) {
    const std::vector<double> all = passage.eigenvalues();
    std::copy_n(all.begin(), std::min(all.size(), values.size()), values.begin());
  });
}

std::vector<double> shot_noise(const Green& green, const Observables& /*wanted*/) {
  return for_each_pair(green, 1, [](const Passage& passage, std::span<double> sum) {
    for (const double value : passage.eigenvalues()) sum[0] += value * std::max(1 - value, 0.0);
  });
}

std::vector<double> reflection(const Green& green, const Observables& wanted) {
  std::vector<double> rest = bulk_transmission(green, wanted);
  if (!green.entries.model.has_losses()) {
    for (std::size_t k = 0; const double passed : transmission(green)) rest[k++ % rest.size()] -= passed;
    return rest;
  }
  // The reflection's amplitudes are 1 − it, or t itself where the lead's modes border A.
  for (std::size_t lead = 0; lead < rest.size(); ++lead) {
    const Passage back(green, lead, lead);
    rest[lead] = (back.to.is_bordered ? 0 : rest[lead]) + back.transmission();
    for (int c = 0; c < back.t.cols() && !back.to.is_bordered; ++c)
      rest[lead] += 2 * back.to.sign_of(c) * back.t(c, c).imag();
  }
  return rest;
}

std::vector<double> bulk_transmission(const Green& green, const Observables& /*wanted*/) {
  std::vector<double> channels;
  for (const Embedding& lead : green.leads)
    channels.push_back(lead.open_without_broadening.value_or(lead.channels()));
  return channels;
}

}  // namespace findgf::transport

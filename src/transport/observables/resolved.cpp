#include "transport/observables/resolved.hpp"

namespace findgf::transport {
namespace {

/// Of t†t, largest first, for each pair to × from.
std::vector<std::vector<double>> eigenvalues_of(const Green& green) {
  const std::size_t count = green.leads.size();
  std::vector<std::vector<double>> pairs(count * count);
  for (std::size_t k = 0; k < pairs.size(); ++k) {
    if (k / count == k % count) continue;
    const ZMatrix t = green.leads[k / count].readout * green.states[k / count][k % count];
    if (t.empty()) continue;
    pairs[k] = dense::hermitian_eigen(dense::product(t, dense::adjoint, t, dense::plain)).values;
    std::ranges::reverse(pairs[k]);
    for (double& value : pairs[k]) value = std::max(value, 0.0);
  }
  return pairs;
}

}  // namespace

std::vector<ResolvedSpectrum> resolved_spectra(const Model& model) {
  const Observables& wanted = model.wanted;
  const std::size_t leads = model.contacts.size();
  const std::size_t count = wanted.eigenvalues;
  std::vector<ResolvedSpectrum> spectra;
  if (count > 0)
    spectra.push_back(
        {"transmission_eigenvalues", &Results::transmission_eigenvalues, {leads, leads, count}, "1"});
  if (wanted.shot_noise) spectra.push_back({"shot_noise", &Results::shot_noise, {leads, leads}, "1"});
  if (wanted.reflection) spectra.push_back({"reflection", &Results::reflection, {leads}, "1"});
  if (wanted.bulk_transmission)
    spectra.push_back({"bulk_transmission", &Results::bulk_transmission, {leads}, "1"});
  if (wanted.lead_dos) spectra.push_back({"lead_dos", &Results::lead_dos, {leads}, "1/eV"});
  return spectra;
}

std::size_t resolved_width(const Model& model) {
  std::size_t width = 0;
  for (const ResolvedSpectrum& spectrum : resolved_spectra(model)) width += spectrum.width();
  return width;
}

std::vector<double> observe_resolved(const Green& green, std::span<const double> transmission) {
  const Observables& wanted = green.entries.model.wanted;
  const std::size_t leads = green.leads.size();
  std::vector<double> values;
  std::vector<double> noise;
  if (wanted.eigenvalues > 0 || wanted.shot_noise) {
    for (std::vector<double>& pair : eigenvalues_of(green)) {
      double& sum = noise.emplace_back();
      for (const double value : pair) sum += value * std::max(1 - value, 0.0);
      pair.resize(wanted.eigenvalues);
      values.insert(values.end(), pair.begin(), pair.end());
    }
  }
  if (wanted.shot_noise) values.insert(values.end(), noise.begin(), noise.end());
  for (std::size_t from = 0; from < leads && wanted.reflection; ++from) {
    double& rest = values.emplace_back(green.leads[from].channels());
    for (std::size_t to = 0; to < leads; ++to) rest -= transmission[to * leads + from];
  }
  for (std::size_t lead = 0; lead < leads && wanted.bulk_transmission; ++lead)
    values.push_back(green.leads[lead].channels());
  values.insert(values.end(), green.lead_dos.begin(), green.lead_dos.end());
  return values;
}

}  // namespace findgf::transport

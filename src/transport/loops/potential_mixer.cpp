#include "transport/loops/potential_mixer.hpp"

#include "transport/observables/record.hpp"

namespace findgf::transport {
namespace {

constexpr std::size_t steps_remembered = 12;
constexpr double shortest_step = 3e-3;  // eV

}  // namespace

PotentialMixer::PotentialMixer(const parallel::Communicator& all)
    : all_(all), anderson_(all, steps_remembered) {}

PotentialMixer::Vector PotentialMixer::next(const Vector& potential, const Vector& image, bool follows_flow) {
  const double residual = distance(potential, image);
  if (last_ && gain_) {
    // A linear map stretches the foretold residual by no more than its gain.
    const bool has_missed = residual > 2 * *gain_ * last_->foretold && residual > last_->residual / 2;
    misses_ = has_missed ? misses_ + 1 : 0;
    if (misses_ == 2 || residual > 3 * last_->residual) forget();
  } else if (last_) {
    gain_ = std::max(1.0, distance(last_->image, image) / last_->residual);
  }
  Vector mixed = anderson_.next(potential, image);
  last_ = {image, residual, std::sqrt(std::max(0.0, residual * residual - anderson_.explained()))};
  if (!follows_flow) return mixed;

  Vector flow = image;
  add_to(flow, -1, potential);
  double along = 0;
  for (std::size_t k = 0; k < flow.size(); ++k) along += flow[k] * (mixed[k] - potential[k]);
  if (all_.reduced(along, MPI_SUM) >= 0) return mixed;
  forget();
  mixed = potential;
  add_to(mixed, std::clamp(shortest_step / all_.reduced(largest_entry(flow), MPI_MAX), 1.0, 10.0), flow);
  return mixed;
}

void PotentialMixer::skip() {
  anderson_.skip();
  last_.reset();
}

void PotentialMixer::forget() {
  anderson_.forget();
  last_.reset();
  gain_.reset();
  misses_ = 0;
}

double PotentialMixer::distance(const Vector& from, const Vector& to) const {
  double sum = 0;
  for (std::size_t k = 0; k < from.size(); ++k) sum += (to[k] - from[k]) * (to[k] - from[k]);
  return std::sqrt(all_.reduced(sum, MPI_SUM));
}

}  // namespace findgf::transport

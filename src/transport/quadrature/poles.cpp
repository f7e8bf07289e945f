#include "transport/quadrature/poles.hpp"

#include <map>
#include <mutex>

#include "dense/decompositions.hpp"

namespace findgf::transport {
namespace {

using dense::ZMatrix;

constexpr std::size_t most_supports = 100;

/// An occupation over its value at the floor, against x = (E − μ) / kT. The samples crowd at the floor and at
/// the step, and reach far beyond any pole.
struct Samples {
  Samples(int dimensions, double floor, double step) {
    const double centre = std::max(floor, 0.0);
    const double low = std::asinh((floor - centre) / 3);
    const double high = std::asinh(30 * std::max(centre - floor, 30.0));
    for (int k = 0; k * step < high - low; ++k) {
      x.push_back(centre + 3 * std::sinh(low + std::pow(k * step, 2) / (k * step + 0.5)));
      f.push_back(supply(dimensions, x.back(), 1) / supply(dimensions, floor, 1));
    }
  }
  std::vector<double> x;
  std::vector<double> f;
};

/// The AAA algorithm: Σ wⱼ fⱼ / (x − xⱼ) over Σ wⱼ / (x − xⱼ), with one more support at each step.
class Barycentric {
 public:
  explicit Barycentric(const Samples& samples) : x_(samples.x), f_(samples.f), misses_(samples.f) {}

  [[nodiscard]] std::size_t size() const { return supports_.size(); }
  [[nodiscard]] double error() const { return std::ranges::max(misses_); }

  void add_support() {
    supports_.push_back(static_cast<int>(std::ranges::max_element(misses_) - misses_.begin()));
    ZMatrix loewner(static_cast<int>(x_.size()), static_cast<int>(size()));
    each_other([&](int i) {
      for (int j = 0; const int k : supports_) loewner(i, j++) = (f_[i] - f_[k]) / (x_[i] - x_[k]);
    });
    weights_ = dense::nearly_null_vector(loewner);
    std::ranges::fill(misses_, 0);
    each_other([&](int i) {
      double above = 0;
      double below = 0;
      for (int j = 0; const int k : supports_) {
        above += (weights_[j] * loewner(i, j)).real();
        below += weights_[j++] / (x_[i] - x_[k]);
      }
      misses_[i] = std::isfinite(above / below) ? std::abs(above / below) : 1;
    });
  }

  /// Those that do not lie below the real axis.
  [[nodiscard]] std::vector<Complex> poles() const {
    const int count = static_cast<int>(size()) - 1;
    const double total = std::reduce(weights_.begin(), weights_.end());
    ZMatrix companion(count, count);
    for (int i = 0; i < count; ++i) {
      const double own = x_[supports_[i]];
      for (int j = 0; j < count; ++j)
        companion(i, j) = (i == j ? own : 0) - weights_[i] * (own - x_[supports_.back()]) / total;
    }
    std::vector<Complex> found = dense::eigen(std::move(companion)).values;
    std::erase_if(found, [](Complex pole) { return pole.imag() < 0; });
    // The eigenvalues are only as good as the farthest support allows.
    for (Complex& pole : found) {
      for (int step = 0; step < 3; ++step) {
        std::array<Complex, 2> sums{};
        for (int j = 0; const int k : supports_) {
          const Complex term = weights_[j++] / (pole - x_[k]);
          sums = {sums[0] + term, sums[1] + term / (pole - x_[k])};
        }
        pole += sums[0] / sums[1];
      }
    }
    return found;
  }

 private:
  template <class Visit>
  void each_other(Visit visit) const {
    for (int i = 0; i < std::ssize(x_); ++i) {
      if (std::ranges::count(supports_, i) == 0) visit(i);
    }
  }

  const std::vector<double>& x_;
  const std::vector<double>& f_;
  std::vector<double> misses_;
  std::vector<int> supports_;
  std::vector<double> weights_;
};

PoleSum with_residues(const Samples& samples, std::vector<Complex> poles) {
  const auto pairs = std::ranges::count_if(poles, [](Complex pole) { return pole.imag() > 0; });
  ZMatrix terms(static_cast<int>(samples.x.size()), static_cast<int>(std::ssize(poles) + pairs));
  for (int i = 0; i < terms.rows(); ++i) {
    for (int j = 0; const Complex pole : poles) {
      const Complex term = 1.0 / (samples.x[i] - pole);
      terms(i, j++) = term.real();
      if (pole.imag() > 0) terms(i, j++) = -term.imag();
    }
  }
  const std::vector<double> parts = dense::least_squares(terms, samples.f);
  PoleSum sum{std::move(poles), {}};
  for (std::size_t j = 0; const Complex pole : sum.poles) {
    sum.residues.emplace_back(parts[j], pole.imag() > 0 ? parts[j + 1] : 0);
    j += pole.imag() > 0 ? 2 : 1;
  }
  return sum;
}

/// It has no poles if it has failed.
PoleSum fitted(int dimensions, double floor, double accuracy, bool may_be_real) {
  const Samples samples(dimensions, floor, 0.05);
  const Samples checks(dimensions, floor, 0.013);
  Barycentric quotient(samples);
  for (int tries = 0; quotient.size() < most_supports && tries < 5;) {
    quotient.add_support();
    if (quotient.error() > accuracy / 3 || quotient.size() < 3) continue;
    ++tries;
    std::vector<Complex> poles = quotient.poles();
    std::erase_if(poles, [&](Complex pole) {
      return !std::isfinite(std::abs(pole)) ||
             (pole.imag() <= 0 && !(may_be_real && pole.real() < floor - 1));
    });
    if (poles.empty()) continue;
    PoleSum sum = with_residues(samples, std::move(poles));
    for (std::size_t k = 0; k < checks.x.size(); ++k) {
      const double miss = 1.2 * std::abs(sum.at(checks.x[k]) - checks.f[k]);
      sum.error = std::isnan(miss) ? 1 : std::max(sum.error, miss);
    }
    if (sum.error <= accuracy) return sum;
  }
  return {};
}

/// A fit takes as long as a small device's whole integral, and a loop asks for the same ones again and again.
PoleSum remembered(int dimensions, double floor, double accuracy, bool may_be_real) {
  static std::mutex mutex;
  static std::map<std::tuple<int, double, double, bool>, PoleSum> known;
  const std::scoped_lock lock(mutex);
  const std::tuple key(dimensions, floor, accuracy, may_be_real);
  if (!known.contains(key)) known[key] = std::apply(fitted, key);
  return known[key];
}

}  // namespace

double PoleSum::at(double energy) const {
  double sum = 0;
  for (std::size_t k = 0; k < poles.size(); ++k) sum += (residues[k] / (energy - poles[k])).real();
  return sum;
}

std::optional<PoleSum> poles_of(const parallel::Communicator& comm, const Reservoir& reservoir,
                                int dimensions, double floor, double accuracy, bool may_be_real) {
  constexpr double exponential = 40;  // in kT: from here on, a higher floor only moves and scales the fit
  constexpr double deepest = 1e6;
  const double kt = reservoir.kt();
  const double above = (floor - reservoir.mu) / kt;
  if (!(above > -deepest)) return std::nullopt;
  const double start = above > -4 ? std::floor(above) : -std::exp2(std::ceil(std::log2(-above)));
  const double fitted_from = std::min(start, exponential);
  PoleSum sum;
  if (comm.is_root())
    sum = remembered(dimensions, fitted_from, std::pow(10, std::floor(std::log10(accuracy) + 0.01)),
                     may_be_real);
  comm.broadcast(sum.poles);
  comm.broadcast(sum.residues);
  if (sum.poles.empty()) return std::nullopt;
  const double size = supply(dimensions, start * kt, kt);
  for (Complex& pole : sum.poles) pole = reservoir.mu + kt * (pole + (start - fitted_from));
  for (Complex& residue : sum.residues) residue *= kt * size;
  sum.error = size * comm.reduced(sum.error, MPI_MAX);
  return sum;
}

}  // namespace findgf::transport

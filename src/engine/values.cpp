#include "engine/values.hpp"

#include <cmath>
#include <limits>

namespace findgf::engine {
namespace {

constexpr double rounding = 8 * std::numeric_limits<double>::epsilon();
constexpr double declared_tolerance = 1e-6;
constexpr double well_scaled = 32;
constexpr int most_scaling_rounds = 40;
constexpr double resonant = 1e3;

double size_of(Complex z) {
  return std::max(std::abs(z.real()), std::abs(z.imag()));
}

double size_of(const PairValue& value) {
  return std::max(size_of(value.below), size_of(value.above));
}

// std::complex's product checks for infinities in a library call.
Complex times(Complex x, Complex y) {
  return {x.real() * y.real() - x.imag() * y.imag(), x.real() * y.imag() + x.imag() * y.real()};
}

}  // namespace

/// For each of Xᵀ = X, X† = X and X† = −X: the largest violation, and the largest beyond its own rounding.
struct Values::Survey {
  enum Kind { symmetric, hermitian, skew };
  std::array<double, 3> violation{};
  std::array<double, 3> excess{};
  double largest = 0;
  double nonpositive_diagonal = 0;

  [[nodiscard]] bool is(Kind kind) const { return excess[kind] <= 0; }
  void require(Kind kind, const std::string& name) const {
    constexpr std::array words{"symmetric", "Hermitian", "skew-Hermitian"};
    if (violation[kind] <= declared_tolerance * largest) return;
    throw Error(Failure::input, name + " was declared " + words[kind] + ", but is not");
  }
};

Values::Values(const parallel::Communicator& comm, const analysis::RankPlan& plan, dense::Arena& workspace,
               Index base)
    : comm_(comm), plan_(plan), base_(base), workspace_(workspace), by_node_(plan.nodes.size()) {
  std::vector<int> diagonals;
  for (std::size_t v = 0; v < plan.nodes.size(); ++v) {
    if (plan.nodes[v].diagonal < 0) continue;
    ghost_nodes_.push_back(static_cast<int>(v));
    diagonals.push_back(plan.nodes[v].diagonal);
  }
  ghost_values_.resize(ghost_nodes_.size());
  ghost_route_ = {comm, std::move(diagonals), plan.first_pair};
  ghost_route_.renumber_visitors([&](int pair) { return plan.home_pairs[pair].low; });
}

void Values::share(std::span<Complex> by_node, parallel::Route::Combine combine) {
  if (comm_.size() == 1) return;
  for (std::size_t k = 0; k < ghost_nodes_.size(); ++k) ghost_values_[k] = by_node[ghost_nodes_[k]];
  ghost_route_.add_to_slots(workspace_, ghost_values_, by_node, combine);
  ghost_route_.read_slots(workspace_, by_node, ghost_values_);
  for (std::size_t k = 0; k < ghost_nodes_.size(); ++k) by_node[ghost_nodes_[k]] = ghost_values_[k];
}

template <class Also>
Values::Survey Values::survey(std::span<const PairValue> values, const char* name, Also also) {
  Survey found;
  std::optional<Error> error;
  for (std::size_t p = 0; p < plan_.home_pairs.size(); ++p) {
    const auto [high, low] = plan_.home_pairs[p];
    const Complex x = values[p].below;
    const Complex y = high == low ? x : values[p].above;
    if (!std::isfinite(0 * x.real() + 0 * x.imag() + 0 * y.real() + 0 * y.imag())) {
      const bool is_below = !std::isfinite(x.real()) || !std::isfinite(x.imag());
      error.emplace(Failure::input,
                    std::string(name) + " has a value that is not finite (NaN or infinity), in row " +
                        std::to_string(base_ + plan_.nodes[is_below ? high : low].id) + ", column " +
                        std::to_string(base_ + plan_.nodes[is_below ? low : high].id));
      break;
    }
    const double size = std::max(size_of(x), size_of(y));
    const std::array off{size_of(x - y), size_of(x - std::conj(y)), size_of(x + std::conj(y))};
    for (std::size_t kind = 0; kind < off.size(); ++kind) {
      found.violation[kind] = std::max(found.violation[kind], off[kind]);
      found.excess[kind] = std::max(found.excess[kind], off[kind] - rounding * size);
    }
    found.largest = std::max(found.largest, size);
    if (high == low && x.real() <= 0) found.nonpositive_diagonal = 1;
    also(p);
  }
  comm_.agree(error);
  comm_.reduce(std::span(reinterpret_cast<double*>(&found), sizeof(Survey) / sizeof(double)), MPI_MAX);
  return found;
}

void Values::impose(std::span<PairValue> values, bool conjugate, double sign) const {
  const auto reflected = [&](Complex z) { return sign * (conjugate ? std::conj(z) : z); };
  for (std::size_t p = 0; p < plan_.home_pairs.size(); ++p) {
    const bool diagonal = plan_.home_pairs[p].high == plan_.home_pairs[p].low;
    PairValue& value = values[p];
    value.below = 0.5 * value.below + 0.5 * reflected(diagonal ? value.below : value.above);
    if (!diagonal) value.above = reflected(value.below);
  }
}

inline void Values::raise_peaks(std::span<const PairValue> a, std::size_t pair) {
  const auto [high, low] = plan_.home_pairs[pair];
  const double below = size_of(a[pair].below);
  const double above = high == low ? below : size_of(a[pair].above);
  const auto raise = [](Complex& peaks, double row, double col) {
    peaks = {std::max(peaks.real(), row), std::max(peaks.imag(), col)};
  };
  raise(by_node_[high], below, above);
  raise(by_node_[low], above, below);
}

void Values::find_peaks(std::span<const PairValue> a) {
  std::fill(by_node_.begin(), by_node_.end(), 0);
  for (std::size_t p = 0; p < plan_.home_pairs.size(); ++p) raise_peaks(a, p);
}

void Values::rescale(std::span<PairValue> values, std::span<const double> left,
                     std::span<const double> right) const {
  for (std::size_t p = 0; p < plan_.home_pairs.size(); ++p) {
    const auto [high, low] = plan_.home_pairs[p];
    values[p] = {values[p].below * left[high] * right[low], values[p].above * left[low] * right[high]};
  }
}

/// Ruiz's iteration, which keeps a symmetry. A matrix that is well scaled as it comes is left alone.
void Values::equilibrate(std::span<PairValue> a, bool symmetric) {
  scaled_ = false;
  symmetric_ = symmetric;
  for (int round = 0; round < most_scaling_rounds; ++round) {
    share(by_node_, parallel::Route::Combine::larger_parts);
    const double spread = round == 0 ? well_scaled : 4;
    int empty = std::numeric_limits<int>::max();
    bool off = false;
    for (std::size_t v = 0; v < by_node_.size(); ++v) {
      const auto [least, most] = std::minmax({by_node_[v].real(), by_node_[v].imag()});
      if (least == 0) empty = std::min(empty, plan_.nodes[v].id);
      off = off || least * spread < 1 || most > spread;
    }
    empty = comm_.reduced(empty, MPI_MIN);
    if (empty != std::numeric_limits<int>::max()) {
      throw Error(Failure::numerical,
                  "A is singular: row or column " + std::to_string(base_ + empty) + " is empty");
    }
    if (!comm_.any(off)) return;
    if (!scaled_) {
      row_scale_.assign(by_node_.size(), 1);
      col_scale_.assign(by_node_.size(), 1);
    }
    scaled_ = true;
    std::vector<double> rows(by_node_.size());
    std::vector<double> cols(by_node_.size());
    for (std::size_t v = 0; v < by_node_.size(); ++v) {
      rows[v] = std::ldexp(1, -std::ilogb(by_node_[v].real()) / 2);
      cols[v] = symmetric ? rows[v] : std::ldexp(1, -std::ilogb(by_node_[v].imag()) / 2);
      row_scale_[v] *= rows[v];
      col_scale_[v] *= cols[v];
    }
    rescale(a, rows, cols);
    find_peaks(a);
  }
}

Values::Nature Values::prepare_a(std::span<PairValue> a, Symmetry declared, bool use_symmetry) {
  if (declared == Symmetry::skew_hermitian)
    throw Error(Failure::input, "A cannot be declared skew-Hermitian");
  std::fill(by_node_.begin(), by_node_.end(), 0);
  const Survey found = survey(a, "A", [&](std::size_t p) {
    raise_peaks(a, p);
    if (plan_.home_pairs[p].high == plan_.home_pairs[p].low) a[p].above = {1, 1};
  });
  bool symmetric = found.is(Survey::symmetric);
  bool hermitian = found.is(Survey::hermitian);
  if (declared != Symmetry::detect) {
    const Survey::Kind kind = declared == Symmetry::hermitian ? Survey::hermitian : Survey::symmetric;
    found.require(kind, "A");
    if (!found.is(kind)) {
      impose(a, kind == Survey::hermitian, 1);
      find_peaks(a);
    }
    (kind == Survey::hermitian ? hermitian : symmetric) = true;
  }
  Nature nature;
  if (use_symmetry) {
    nature.may_be_definite = hermitian && found.nonpositive_diagonal == 0;
    if (symmetric) nature.form = Form::symmetric;
    if (hermitian && (!symmetric || nature.may_be_definite)) nature.form = Form::hermitian;
  }
  equilibrate(a, nature.form != Form::general);
  if (!scaled_) return nature;
  plan_.each_home_diagonal([&](int pair) {
    const int v = plan_.home_pairs[pair].low;
    a[pair].above = {row_scale_[v], col_scale_[v]};
  });
  return nature;
}

Values::Parts Values::prepare_sigma(std::span<PairValue> sigma, Symmetry declared, bool use_symmetry) {
  if (declared == Symmetry::symmetric) {
    throw Error(Failure::input, "Sigma can be declared Hermitian or skew-Hermitian, but not symmetric");
  }
  const Survey found = survey(sigma, "Sigma", [](std::size_t) {});
  Parts parts{!use_symmetry || !found.is(Survey::skew), !use_symmetry || !found.is(Survey::hermitian),
              found.largest};
  if (declared != Symmetry::detect) {
    found.require(declared == Symmetry::hermitian ? Survey::hermitian : Survey::skew, "Sigma");
    parts.hermitian = declared == Symmetry::hermitian;
    parts.skew = !parts.hermitian;
  }
  if (parts.hermitian != parts.skew && !found.is(parts.skew ? Survey::skew : Survey::hermitian)) {
    impose(sigma, true, parts.skew ? -1 : 1);
  }
  if (scaled_) {
    rescale(sigma, row_scale_, row_scale_);
    parts.largest = largest(sigma);
  }
  constexpr int safe_exponent = 200;
  if (parts.largest > 0 && std::abs(std::ilogb(parts.largest)) > safe_exponent) {
    parts.unit = std::ldexp(1, std::ilogb(parts.largest));
    parts.largest /= parts.unit;
    for (PairValue& value : sigma) value = {value.below / parts.unit, value.above / parts.unit};
  }
  return parts;
}

double Values::largest(std::span<const PairValue> values) const {
  double largest = 0;
  for (const PairValue& value : values.first(plan_.home_pairs.size())) {
    largest = std::max(largest, size_of(value));
  }
  return comm_.reduced(largest, MPI_MAX);
}

std::array<double, 2> Values::add_filled(std::span<PairValue> k, std::span<const PairValue> g,
                                         double filling) const {
  if (filling == 0) return {largest(k), 0};
  double of_k = 0;
  double of_g = 0;
  for (std::size_t p = 0; p < plan_.home_pairs.size(); ++p) {
    const bool diagonal = plan_.home_pairs[p].high == plan_.home_pairs[p].low;
    const Complex term = filling * (std::conj(diagonal ? g[p].below : g[p].above) - g[p].below);
    k[p] = {k[p].below + term, diagonal ? 0 : k[p].above - std::conj(term)};
    of_k = std::max(of_k, size_of(k[p]));
    of_g = std::max(of_g, size_of(g[p]));
  }
  return {comm_.reduced(of_k, MPI_MAX), std::abs(filling) * comm_.reduced(of_g, MPI_MAX)};
}

void Values::unscale_retarded(std::span<PairValue> g) const {
  if (scaled_) rescale(g, col_scale_, row_scale_);
}

void Values::unscale_lesser(std::span<PairValue> k, double unit) const {
  if (scaled_) rescale(k, col_scale_, col_scale_);
  if (unit == 1) return;
  for (PairValue& value : k) value = {value.below * unit, value.above * unit};
}

/// Adds (A G)ᵢᵢ to `by_node_`, and returns the largest term.
template <class Also>
double Values::add_row_sums(std::span<const PairValue> a, std::span<const PairValue> g, Also also) {
  double largest = 0;
  for (std::size_t p = 0; p < plan_.home_pairs.size(); ++p) {
    const auto [high, low] = plan_.home_pairs[p];
    const Complex term = times(a[p].below, high == low ? g[p].below : g[p].above);
    largest = std::max(largest, size_of(term));
    by_node_[high] += term;
    if (high != low) by_node_[low] += times(a[p].above, g[p].below);
    also(p);
  }
  share(by_node_, parallel::Route::Combine::sum);
  return comm_.reduced(largest, MPI_MAX);
}

Values::Check Values::check_retarded(std::span<const PairValue> a, std::span<const PairValue> g) {
  Check check;
  std::fill(by_node_.begin(), by_node_.end(), 0);
  double peak = -1;
  std::array<double, 2> traces{};
  check.largest_term = add_row_sums(a, g, [&](std::size_t p) {
    const auto [high, low] = plan_.home_pairs[p];
    if (high != low) return;
    const double size = size_of(g[p].below);
    traces[0] += size;
    traces[1] += size > resonant ? size : 0;
    if (size <= peak) return;
    peak = size;
    check.worst_row = plan_.nodes[low].id;
  });
  double worst = 0;
  for (const Complex sum : by_node_) {
    const double square = (sum.real() - 1) * (sum.real() - 1) + sum.imag() * sum.imag();
    worst = std::isnan(square) ? std::numeric_limits<double>::infinity() : std::max(worst, square);
  }
  check.residual = std::sqrt(comm_.reduced(worst, MPI_MAX));
  comm_.reduce(std::span<double>(traces), MPI_SUM);
  check.trace = traces[0];
  check.resonant_trace = traces[1];
  agree_on_worst_row(check, peak);
  return check;
}

void Values::agree_on_worst_row(Check& check, double peak) const {
  check.worst_row = base_ + comm_.reduced(peak < comm_.reduced(peak, MPI_MAX) ? 0 : check.worst_row, MPI_MAX);
}

Complex Values::probe(Index node) {
  std::uint64_t bits = (node + std::uint64_t{1}) * 0x9e3779b97f4a7c15U;
  bits = (bits ^ (bits >> 31U)) * 0xbf58476d1ce4e5b9U;
  // A point of the unit circle, without a sine.
  const double t = static_cast<double>(bits >> 11U) * 0x1p-52 - 1;
  return Complex(1 - t * t, 2 * t) * (((bits >> 10U) & 1U) == 0 ? 1.0 : -1.0) / (1 + t * t);
}

Values::Check Values::check_probe(std::span<const PairValue> a, std::span<const PairValue> y) {
  std::vector<Complex> y_of(by_node_.size());
  plan_.each_home_diagonal([&](int pair) { y_of[plan_.home_pairs[pair].low] = y[pair].below; });
  share(y_of, parallel::Route::Combine::sum);
  std::fill(by_node_.begin(), by_node_.end(), 0);
  for (std::size_t p = 0; p < plan_.home_pairs.size(); ++p) {
    const auto [high, low] = plan_.home_pairs[p];
    by_node_[high] += times(a[p].below, y_of[low]);
    if (high != low) by_node_[low] += times(a[p].above, y_of[high]);
  }
  share(by_node_, parallel::Route::Combine::sum);
  Check check;
  double peak = -1;
  for (std::size_t v = 0; v < by_node_.size(); ++v) {
    const double off = size_of(by_node_[v] - probe(plan_.nodes[v].id));
    check.residual = std::isnan(by_node_[v].real() + by_node_[v].imag())
                         ? std::numeric_limits<double>::infinity()
                         : std::max(check.residual, off);
    if (size_of(y_of[v]) <= peak) continue;
    peak = size_of(y_of[v]);
    check.worst_row = plan_.nodes[v].id;
  }
  check.residual = comm_.reduced(check.residual, MPI_MAX);
  check.trace = check.largest_term = comm_.reduced(peak, MPI_MAX);
  agree_on_worst_row(check, peak);
  return check;
}

double Values::check_lesser(std::span<const PairValue> a, std::span<const PairValue> k,
                            std::span<const PairValue> sigma, std::span<const PairValue> g) {
  std::fill(by_node_.begin(), by_node_.end(), 0);
  const double largest_term = add_row_sums(a, k, [&](std::size_t p) {
    if (sigma.empty()) return;
    const auto [high, low] = plan_.home_pairs[p];
    by_node_[high] -= times(sigma[p].below, std::conj(g[p].below));
    if (high != low) by_node_[low] -= times(sigma[p].above, std::conj(g[p].above));
  });
  double worst = 0;
  plan_.each_home_diagonal([&](int pair) {
    if (k[pair].above != 0.0) return;
    const double size = size_of(by_node_[plan_.home_pairs[pair].low]);
    worst = std::isnan(size) ? std::numeric_limits<double>::infinity() : std::max(worst, size);
  });
  worst = comm_.reduced(worst, MPI_MAX);
  return worst > 0 ? worst / largest_term : 0;
}

}  // namespace findgf::engine

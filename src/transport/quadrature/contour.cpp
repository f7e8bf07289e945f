#include "transport/quadrature/contour.hpp"

#include <map>
#include <numbers>
#include <set>

#include "transport/quadrature/poles.hpp"

namespace findgf::transport {
namespace {

using std::numbers::pi;

constexpr double tail = 36;  // in kT: Fermi's function is then 0 or 1 to all digits
constexpr int poles_passed = 9;
constexpr double under_branch_points = 0.6 * pi;  // in kT

using Path = std::function<OnPath(double)>;

Path straight(Complex from, Complex to) {
  return [=](double u) { return OnPath{from + (to - from) * u, to - from}; };
}

/// Ends on the real axis, where g need not be smooth.
Path descent(Complex slant, double mu) {
  return [=](double u) { return OnPath{mu + slant * std::pow(1 - u, 4), -4 * std::pow(1 - u, 3) * slant}; };
}

/// Builds the path of reservoirs of one temperature, with these sorted chemical potentials.
class SharedPath {
 public:
  SharedPath(Contour& contour, std::span<const double> mu, double temperature, int dimensions, Floor floor)
      : contour_(contour),
        mu_(mu),
        temperature_(temperature),
        kt_(boltzmann * temperature),
        dimensions_(dimensions),
        floor_(floor.energy),
        has_tails_(floor.has_tails) {}

  /// Only the tails are filled. A ray keeps to where they are small, so that nothing cancels.
  void add_ray() {
    const Complex start = floor_ - 2 * kt_;
    const Complex span = tail * kt_ * Complex(1, 1);
    const Panel ray = panel_on([=](double u) { return OnPath{start + span * u * u, 2 * u * span}; });
    std::ranges::copy(ray.cut_at({0.25, 0.5}), std::back_inserter(contour_.panels));
  }

  /// A supply function has branch points for poles. The path comes down to a point below the first, and rises
  /// again behind it.
  void add_for_supply() {
    const double height = kt_ > 0 ? under_branch_points * kt_ : leg_height();
    const Complex pass{mu_.front(), height};
    const Complex slant = (2 * std::max(pass.real() - floor_, 0.0) + 8 * kt_) * Complex(-1, 1);
    const Complex apex = pass + slant;
    add_tail(apex.real());
    add(straight(apex.real(), apex));
    if (height == 0) return add(descent(slant, mu_.front()));
    // On each side, the steps grow with the distance from the real axis.
    const auto graded = [=](Complex end, Complex span, bool is_inward) {
      const double growth = std::log1p(span.imag() / height);
      return [=](double u) {
        const double along = growth * (is_inward ? 1 - u : u);
        const Complex unit = span / std::expm1(growth);
        return OnPath{end + unit * std::expm1(along),
                      (is_inward ? -growth : growth) * unit * std::exp(along)};
      };
    };
    add(graded(pass, slant, /*is_inward=*/true));
    if (kt_ == 0) return add_legs(height);
    const Complex last{mu_.back(), height};
    if (mu_.size() > 1) add(straight(pass, last));
    add(graded(last, tail * kt_ * Complex(1, 1), /*is_inward=*/false));
  }

  /// A quarter circle from well below the floor, then straight down, and then along between two poles.
  void add_for_fermi() {
    const double corner = mu_.front() - tail * kt_;
    const double height = kt_ > 0 ? 2 * pi * kt_ * poles_passed : leg_height();
    const double radius = std::max(height, 4 * (corner - floor_));
    add_tail(corner - radius);
    add([=](double u) {
      const Complex offset = std::polar(radius, pi * (1 - u / 2));
      return OnPath{corner + offset, Complex(0, -pi / 2) * offset};
    });
    if (height == 0) return add(descent({0, radius}, corner));
    if (const double fall = std::log(height / radius); fall < 0) {
      add([=](double u) {
        return OnPath{{corner, radius * std::exp(fall * u)}, {0, fall * radius * std::exp(fall * u)}};
      });
    }
    if (kt_ == 0) return add_legs(height);
    const double length = 2 * tail * kt_ + (mu_.back() - mu_.front());
    add([=](double u) { return OnPath{{corner + length * u, height}, length}; });
    for (const double mu : mu_) {
      for (int n = 0; n < poles_passed; ++n)
        contour_.poles.push_back({{mu, pi * kt_ * (2 * n + 1)}, {0, -2 * pi * kt_}, {mu, temperature_}});
    }
  }

 private:
  /// At 0 K each reservoir comes down by itself, from a line that all share.
  [[nodiscard]] double leg_height() const { return (mu_.back() - mu_.front()) / 8; }

  void add_legs(double height) {
    contour_.panels.push_back(panel_on(straight({mu_.front(), height}, {mu_.back(), height}), mu_, true));
    for (const double& mu : mu_) contour_.panels.push_back(panel_on(descent({0, height}, mu), {&mu, 1}));
  }

  void add_tail(double end) {
    if (has_tails_)
      contour_.panels.push_back(
          tail_panel(end, mu_.front() - end, dimensions_, panel_on(nullptr).occupation));
  }

  void add(Path path) { contour_.panels.push_back(panel_on(std::move(path))); }
  [[nodiscard]] Panel panel_on(Path path) const { return panel_on(std::move(path), mu_); }

  [[nodiscard]] Panel panel_on(Path path, std::span<const double> mu, bool ends_at_mu = false) const {
    return {Point::contour, std::move(path), 0, 1,
            [=, low = mu.front(), high = mu.back(), kelvin = temperature_,
             dimensions = dimensions_](const Reservoir& reservoir) -> Factor {
              if (reservoir.temperature != kelvin || reservoir.mu < low || reservoir.mu > high)
                return nullptr;
              return [=](Complex energy) -> Complex {
                const Complex excess = energy - reservoir.mu;
                if (ends_at_mu && excess.real() > 0) return 0;
                if (dimensions > 0) return supply(dimensions, excess, reservoir.kt());
                if (kelvin == 0) return 1;
                const Complex x = excess / reservoir.kt();
                return x.real() > 0 ? std::exp(-x) / (1.0 + std::exp(-x)) : 1.0 / (1.0 + std::exp(x));
              };
            }};
  }

  Contour& contour_;
  std::span<const double> mu_;
  double temperature_;
  double kt_;
  int dimensions_;
  double floor_;
  bool has_tails_;
};

/// With tails, what the rational function leaves below its floor is integrated on the real axis. That floor
/// is so low that a few nodes do.
bool add_poles(const parallel::Communicator& comm, const Reservoir& own, int dimensions, Floor floor,
               double accuracy, Contour& contour) {
  constexpr double beside_axis = 1e-100;
  const double depth = 3 * std::max(own.mu - floor.energy, tail * own.kt());
  const double from = floor.has_tails ? own.mu - depth : floor.energy;
  const std::optional<PoleSum> sum = poles_of(comm, own, dimensions, from, accuracy, !floor.has_tails);
  if (!sum) return false;
  for (std::size_t k = 0; k < sum->poles.size(); ++k)
    contour.poles.push_back(
        {sum->poles[k] + Complex(0, beside_axis), Complex(0, pi) * sum->residues[k], own});
  contour.misses.emplace_back(own, sum->error);
  if (!floor.has_tails) return true;
  const Factor rest = [=, fit = *sum](Complex energy) {
    return supply(dimensions, energy.real() - own.mu, own.kt()) - fit.at(energy.real());
  };
  contour.panels
      .emplace_back(tail_panel(from, depth, dimensions,
                               [=](const Reservoir& other) { return other == own ? rest : nullptr; }))
      .rule = &Rule::gauss(7);
  return true;
}

}  // namespace

double Contour::miss_at(const Reservoirs& bias) const {
  double sum = 0;
  for (const auto& [reservoir, miss] : misses) sum += miss * bias.share_of(reservoir);
  return sum;
}

// A supply function's growth goes into the slope, so that both are smooth in u.
Panel tail_panel(double end, double scale, int dimensions,
                 const std::function<Factor(const Reservoir&)>& occupation) {
  constexpr double beside_axis = 1e-100;
  const double power = dimensions > 0 ? 2 : 1;
  const auto growth = [=](Complex energy) { return std::pow(end + scale - energy.real(), dimensions / 2.0); };
  return {Point::contour,
          [=](double u) {
            const Complex energy{end - scale * (std::pow(u, -power) - 1), beside_axis};
            return OnPath{energy, power * scale * std::pow(u, -power - 1) * growth(energy)};
          },
          1e-13, 1,
          [=](const Reservoir& reservoir) -> Factor {
            const Factor own = occupation(reservoir);
            if (!own) return nullptr;
            return [=](Complex energy) { return own(energy.real()).real() / growth(energy); };
          }};
}

Contour contour_for(const parallel::Communicator& comm, std::span<const Reservoirs> biases, Floor floor,
                    bool may_share, double accuracy) {
  constexpr std::size_t few = 8;  // more have fewer points on one path
  std::map<double, std::set<double>> by_temperature;
  for (const Reservoirs& bias : biases) {
    for (const Reservoir& lead : bias.leads) {
      if (lead.temperature > 0 || lead.mu > floor.energy) by_temperature[lead.temperature].insert(lead.mu);
    }
  }
  const int dimensions = biases.front().dimensions;
  Contour contour;
  for (const auto& [temperature, distinct] : by_temperature) {
    std::vector<double> mu;
    for (const double own : distinct) {
      const bool may_fit = temperature > 0 && accuracy > 0 && (!may_share || distinct.size() <= few);
      if (!may_fit || !add_poles(comm, {own, temperature}, dimensions, floor, accuracy, contour))
        mu.push_back(own);
    }
    const double kt = boltzmann * temperature;
    const auto is_tail = [&](double own) { return floor.energy > own + 4 * kt; };
    // A line takes a panel for each stretch of a few times its height, and a path of one's own some panels.
    const double widest_gap = 16 * kt * (dimensions > 0 ? under_branch_points : 2 * pi * poles_passed);
    const auto are_apart = [&](double own, double next) {
      if (!may_share || is_tail(own) != is_tail(next)) return true;
      return kt > 0 && !is_tail(own) && next - own > widest_gap;
    };
    for (auto first = mu.begin(); first != mu.end();) {
      const auto last = std::min(std::adjacent_find(first, mu.end(), are_apart), mu.end() - 1);
      SharedPath path(contour, {first, last + 1}, temperature, dimensions, floor);
      is_tail(*first) ? path.add_ray() : dimensions > 0 ? path.add_for_supply() : path.add_for_fermi();
      first = last + 1;
    }
  }
  return contour;
}

}  // namespace findgf::transport

#include "transport/quadrature/contour.hpp"

#include <map>
#include <numbers>

namespace findgf::transport {
namespace {

using std::numbers::pi;

constexpr double tail = 36;  // in kT: Fermi's function is then 0 or 1 to all digits
constexpr int poles_passed = 9;

/// Only the tail is filled. A ray keeps to where it is small, so that nothing cancels.
void add_ray(Contour& contour, Complex start, double kt, std::function<Complex(Complex)> occupation) {
  const Complex span = tail * kt * Complex(1, 1);
  const Panel ray{Point::contour,
                  [=](double u) {
                    return OnPath{start + span * u * u, 2 * u * span};
                  },
                  0, 1, std::move(occupation)};
  std::ranges::copy(ray.cut_at({0.25, 0.5}), std::back_inserter(contour.panels));
}

/// A supply function has branch points for poles. The path comes down to a point below the first, and rises
/// again behind it.
void add_supply(Contour& contour, int dimensions, double mu, double kt, double share, double floor) {
  const auto occupation = [=](Complex energy) { return share * supply(dimensions, energy - mu, kt); };
  const auto add = [&](std::function<OnPath(double)> path) {
    contour.panels.push_back({Point::contour, std::move(path), 0, 1, occupation});
  };
  if (kt == 0 && floor >= mu) return;
  if (floor > mu + 4 * kt) return add_ray(contour, floor - 2 * kt, kt, occupation);
  const Complex pass{mu, 0.6 * pi * kt};
  const double reach = 2 * std::max(mu - floor, 0.0) + 8 * kt;
  const Complex slant = reach * Complex(-1, 1);
  const Complex apex = pass + slant;
  add([=](double u) { return OnPath{{apex.real(), apex.imag() * u}, {0, apex.imag()}}; });
  if (kt == 0) {
    add([=](double u) { return OnPath{pass + slant * std::pow(1 - u, 4), -4 * std::pow(1 - u, 3) * slant}; });
    return;
  }
  // On each side, the steps grow with the distance from the real axis.
  const auto graded = [=](Complex span, bool is_inward) {
    const double growth = std::log1p(span.imag() / pass.imag());
    return [=](double u) {
      const double along = growth * (is_inward ? 1 - u : u);
      const Complex unit = span / std::expm1(growth);
      return OnPath{pass + unit * std::expm1(along), (is_inward ? -growth : growth) * unit * std::exp(along)};
    };
  };
  add(graded(slant, /*is_inward=*/true));
  add(graded(tail * kt * Complex(1, 1), /*is_inward=*/false));
}

/// For one Fermi function, of which the mean has `share`.
void add_fermi(Contour& contour, double mu, double kt, double share, double floor) {
  const auto constant = [=](Complex) { return Complex(share); };
  const auto occupation = [=](Complex energy) {
    const Complex x = (energy - mu) / kt;
    return share * (x.real() > 0 ? std::exp(-x) / (1.0 + std::exp(-x)) : 1.0 / (1.0 + std::exp(x)));
  };
  const auto add = [&](std::function<OnPath(double)> path, std::function<Complex(Complex)> factor) {
    contour.panels.push_back({Point::contour, std::move(path), 0, 1, std::move(factor)});
  };
  if (kt == 0 && floor >= mu) return;
  if (floor > mu + 4 * kt) return add_ray(contour, floor - 2 * kt, kt, occupation);
  // A quarter circle from well below the floor, then straight down, and then along between two poles.
  const double corner = mu - tail * kt;
  const double height = 2 * pi * kt * poles_passed;
  const double radius = std::max(height, 4 * (corner - floor));
  add(
      [=](double u) {
        const Complex offset = std::polar(radius, pi * (1 - u / 2));
        return OnPath{corner + offset, Complex(0, -pi / 2) * offset};
      },
      constant);
  if (kt == 0) {
    add(
        [=](double u) {
          return OnPath{{corner, radius * std::pow(1 - u, 4)}, {0, -4 * radius * std::pow(1 - u, 3)}};
        },
        constant);
    return;
  }
  if (radius > height) {
    const double fall = std::log(height / radius);
    add(
        [=](double u) {
          return OnPath{{corner, radius * std::exp(fall * u)}, {0, fall * radius * std::exp(fall * u)}};
        },
        constant);
  }
  add([=](double u) { return OnPath{{corner + 2 * tail * kt * u, height}, 2 * tail * kt}; }, occupation);
  for (int n = 0; n < poles_passed; ++n)
    contour.poles.push_back({{mu, pi * kt * (2 * n + 1)}, {0, -2 * pi * kt * share}});
}

}  // namespace

Contour contour_for(const Model& model, double floor) {
  std::map<std::pair<double, double>, double> shares;
  for (const Contact& contact : model.contacts)
    shares[{contact.mu, contact.kt()}] += 1 / static_cast<double>(model.contacts.size());
  Contour contour;
  for (const auto& [reservoir, share] : shares) {
    const auto [mu, kt] = reservoir;
    model.supply_dimensions() > 0 ? add_supply(contour, model.supply_dimensions(), mu, kt, share, floor)
                                  : add_fermi(contour, mu, kt, share, floor);
  }
  return contour;
}

}  // namespace findgf::transport

#include "transport/quadrature/contour.hpp"

#include <map>
#include <numbers>

namespace findgf::transport {
namespace {

using std::numbers::pi;

constexpr double tail = 36;  // in kT: Fermi's function is then 0 or 1 to all digits
constexpr int poles_passed = 9;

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
  if (floor > mu + 4 * kt) {
    // Only the tail is filled. A ray keeps to where it is small, so that nothing cancels.
    const Complex span = tail * kt * Complex(1, 1);
    add([=](double u) { return OnPath{floor - 2 * kt + span * u * u, 2 * u * span}; }, occupation);
    const std::vector<Panel> pieces = contour.panels.back().cut_at({0.25, 0.5});
    contour.panels.pop_back();
    contour.panels.insert(contour.panels.end(), pieces.begin(), pieces.end());
    return;
  }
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
  for (const auto& [reservoir, share] : shares)
    add_fermi(contour, reservoir.first, reservoir.second, share, floor);
  return contour;
}

}  // namespace findgf::transport

#include "transport/run/integration.hpp"

#include <fmt/format.h>

#include <numeric>
#include <utility>

#include "parallel/memory.hpp"
#include "transport/output/warnings.hpp"
#include "transport/quadrature/contour.hpp"
#include "transport/quadrature/window.hpp"
#include "transport/run/panel_sums.hpp"

namespace findgf::transport {
namespace {

constexpr std::array integrals{of_density, of_bond_currents, of_currents, of_conductance};
constexpr std::array integral_names{"density", "bond currents", "current", "linear conductance"};
constexpr double longest_tail = 300;  // in kT

bool needs_contour(const Model& model) {
  return model.wanted.density || (model.wanted.bond_current && !model.has_time_reversal);
}

/// A panel that is part of the sum as it stands.
struct Piece : PanelSum {
  Roughness roughness{};
  bool was_searched = false;           ///< for a level
  std::array<int, 4> vain_halvings{};  ///< in a row, for each integral
};

/// A piece that was halved.
struct Parent {
  std::size_t first_half;  ///< among the new panels
  ByIntegral error;
  std::array<int, 4> vain_halvings;
};

/// Halving leaves a smooth integrand next to no error, and a singular one its error in one half. Noise stays
/// in both.
void look_for_noise(const Parent& parent, std::span<Piece> halves) {
  constexpr int patience = 3;
  for (const Integral integral : integrals) {
    const auto stays = [&](const Piece& half) {
      return half.roughness.states == 0 && half.error[integral] > parent.error[integral] / 10;
    };
    if (!std::ranges::all_of(halves, stays)) continue;
    for (Piece& half : halves) {
      half.vain_halvings[integral] = parent.vain_halvings[integral] + 1;
      if (half.vain_halvings[integral] >= patience)
        half.noise[integral] = std::max(half.noise[integral], half.error[integral]);
    }
  }
}

class Integrator {
 public:
  Integrator(Stage& stage, const std::optional<SpectrumFloor::Bound>& floor)
      : stage_(stage),
        model_(stage.model),
        settings_(model_.integration.value_or(Integration())),
        floor_(floor),
        solver_(stage),
        most_points_(settings_.max_points * std::ssize(model_.subsystems)),
        bound_(model_.subsystems.size()) {}

  void run() {
    std::vector<Panel> panels = begin();
    do {
      require_room(panels.size());
      for (PanelSum& sum : solver_.solve(panels)) judge(pieces_.emplace_back(Piece{std::move(sum)}));
      for (const Parent& parent : std::exchange(parents_, {}))
        look_for_noise(parent, std::span(pieces_).last(panels.size()).subspan(parent.first_half, 2));
      add_up();
      panels = refine();
      if (panels.empty()) panels = lengthen_tails();
    } while (!panels.empty());
    report();
  }

 private:
  [[nodiscard]] bool has_window() const { return model_.wanted.current || model_.is_biased(); }
  [[nodiscard]] int points() const { return solver_.point_count() + (floor_ ? floor_->factorisations : 0); }
  [[nodiscard]] double rounding(double energy) const {
    return 2e-16 * std::max(model_.energy_scale, std::abs(energy));
  }
  [[nodiscard]] bool is_wanted(Integral integral) const {
    const Observables& wanted = model_.wanted;
    return std::array{wanted.density, wanted.bond_current, wanted.current && model_.is_biased(),
                      wanted.current && model_.contacts.size() > 1 &&
                          (model_.supply_dimensions() == 0 || model_.contacts.front().kt() > 0)}[integral];
  }

  /// Solves the single points, and returns the first panels.
  std::vector<Panel> begin() {
    const Contour contour = needs_contour(model_) && floor_ ? contour_for(model_, floor_->energy) : Contour();
    std::vector<Point> points;
    std::vector<Complex> weights;
    std::vector<Panel> panels;
    for (int subsystem = 0; subsystem < std::ssize(model_.subsystems); ++subsystem) {
      if (is_wanted(of_conductance) && model_.contacts.front().kt() == 0) {
        points.push_back({model_.mean_mu(), Point::window, subsystem});
        weights.emplace_back(1);
      }
      for (const auto& [energy, weight] : contour.poles) {
        points.push_back({energy, Point::contour, subsystem});
        weights.push_back(weight);
      }
      for (const Panel& panel : contour.panels) panels.emplace_back(panel).subsystem = subsystem;
      if (has_window()) add_window(subsystem, window(), panels);
    }
    pieces_.push_back({solver_.solve(points, weights)});
    return panels;
  }

  /// Supply functions differ at every energy below their chemical potentials.
  [[nodiscard]] std::array<double, 2> window() const {
    std::array<double, 2> range = window_of(model_, tail_);
    if (floor_)
      range[0] = model_.supply_dimensions() > 0 ? floor_->energy : std::max(range[0], floor_->energy);
    return range;
  }

  void add_window(int subsystem, std::array<double, 2> range, std::vector<Panel>& panels) {
    const double low = floor_ ? std::max(range[0], floor_->energy) : range[0];
    if (low >= range[1]) return;
    for (Panel& panel :
         window_panels(model_, stage_.evaluator.bands(subsystem, low, range[1]), low, range[1], tail_))
      panels.emplace_back(std::move(panel)).subsystem = subsystem;
  }

  void require_room(std::size_t more) const {
    const double each =
        sizeof(double) * (static_cast<double>(model_.size + model_.bond_count) / stage_.all.size());
    const double bytes = each * static_cast<double>(pieces_.size() + more);
    // A little fits in what the solver's own figure leaves over.
    if (bytes <= stage_.evaluator.spare_bytes() + 8 * each ||
        !(model_.wanted.density || model_.wanted.bond_current))
      return;
    throw Error(Failure::memory, fmt::format("the integration's {} panels need {} on each rank beside the "
                                             "solver; ask for fewer energy groups or observables, "
                                             "or use more ranks, and resume",
                                             pieces_.size() + more, parallel::bytes_text(bytes)));
  }

  [[nodiscard]] double deviation_at(double energy) const {
    const auto [least, most] = std::ranges::minmax(deviations_at(model_, energy));
    return std::max(-least, most);
  }

  /// Looks for levels that a panel's nodes have missed.
  void judge(Piece& piece) {
    if (piece.panel.kind != Point::window) return;
    const auto energy = [&](int i) { return piece.panel.at(Kronrod::rule().nodes[i]).energy.real(); };
    piece.roughness = roughness_of(piece.panel, piece.traces, bound_[piece.panel.subsystem]);
    if (!piece.is_closed) return;
    // With no channel nothing is missed, and only the warning is at stake. Between bound states the trace
    // falls.
    for (int i = 0; i < Kronrod::size; ++i) {
      const bool has_states = model_.is_dephased() ? -piece.traces[i].imag() * piece.panel.length() > 0.1
                                                   : i > 0 && piece.roughness.states > 0 &&
                                                         piece.traces[i].real() > piece.traces[i - 1].real();
      if (!has_states) continue;
      unfed_.push_back(energy(i));
      piece.roughness = {};
    }
    if (model_.is_dephased() || !model_.wanted.density) piece.roughness = {};
  }

  /// With all that a missed level could hold or carry. It is no wider than the panel.
  [[nodiscard]] ByIntegral error_of(const Piece& piece) const {
    ByIntegral error = piece.error;
    if (piece.roughness.states == 0) return error;
    double deviation = 0;
    double thermal = 0;
    for (const double t : Kronrod::rule().nodes) {
      deviation = std::max(deviation, deviation_at(piece.panel.at(t).energy.real()));
      thermal = std::max(thermal, thermal_window(model_, piece.panel.at(t).energy.real()));
    }
    const double states =
        std::min(piece.roughness.states, 10.0) * model_.subsystems[piece.panel.subsystem].filled_weight;
    const double width = piece.is_closed ? 0 : piece.panel.length();
    const ByIntegral hidden{deviation, deviation * width, deviation * width, thermal * width};
    for (const Integral integral : integrals) error[integral] += states * hidden[integral];
    return error;
  }

  void add_up() {
    total_.emplace(
        PanelSum{{}, {model_, pieces_.front().sites.share, 1}, std::vector<double>(model_.contacts.size())});
    for (const Piece& piece : pieces_) {
      total_->sites.add(piece.sites);
      for (std::size_t lead = 0; lead < piece.currents.size(); ++lead)
        total_->currents[lead] += piece.currents[lead];
      total_->conductance += piece.conductance;
      for (const Integral integral : integrals) total_->noise[integral] += piece.noise[integral];
    }
    const auto [least, most] = std::ranges::minmax(total_->currents);
    const std::array<double, 2> on_sites = total_->sites.largest(stage_.all).front();
    sizes_ = {on_sites[0], on_sites[1], std::max(-least, most), std::abs(total_->conductance)};
    noise_ = total_->noise;
  }

  /// The pieces to cut, the worst first: for each integral, as many as leave a good part of its tolerance.
  [[nodiscard]] std::vector<std::size_t> worst_pieces() const {
    std::vector<ByIntegral> errors;
    for (const Piece& piece : pieces_) errors.push_back(error_of(piece));
    std::vector<double> urgency(pieces_.size());
    for (const Integral integral : integrals) {
      std::vector<std::size_t> order;
      double sum = 0;
      for (std::size_t k = 1; k < pieces_.size() && is_wanted(integral); ++k) {
        const Piece& piece = pieces_[k];
        if (errors[k][integral] <= 5 * piece.noise[integral] ||
            piece.panel.length() < 500 * rounding(std::abs(piece.panel.at(0).energy)))
          continue;
        order.push_back(k);
        sum += errors[k][integral];
      }
      const double allowed =
          std::max(0.8 * settings_.tolerance * sizes_[integral] - noise_[integral], 0.3 * noise_[integral]);
      if (sum <= allowed) continue;
      std::ranges::stable_sort(order, std::greater(), [&](std::size_t k) { return errors[k][integral]; });
      for (const std::size_t k : order) {
        if (sum <= 0.8 * allowed) break;
        sum -= errors[k][integral];
        urgency[k] = std::max(urgency[k], errors[k][integral] / std::max(allowed, 1e-300));
      }
    }
    std::vector<std::size_t> chosen;
    for (std::size_t k = 0; k < pieces_.size(); ++k) {
      if (urgency[k] > 0) chosen.push_back(k);
    }
    std::ranges::stable_sort(chosen, std::greater(), [&](std::size_t k) { return urgency[k]; });
    return chosen;
  }

  /// Closes in on the levels whose widths the chosen pieces do not show. Returns whether there were any.
  bool search_levels(std::span<const std::size_t> chosen) {
    std::vector<std::pair<std::size_t, LevelSearch>> searches;
    for (const std::size_t k : chosen) {
      Piece& piece = pieces_[k];
      const auto& [states, pole, error] = piece.roughness;
      if (!pole || std::abs(pole->imag()) > 10 * error || std::exchange(piece.was_searched, true)) continue;
      const auto [energy, slope] = piece.panel.at(pole->real());
      const double nearest = std::min(1e-7 * model_.energy_scale, piece.panel.length() / 100);
      searches.emplace_back(
          k, LevelSearch(energy.real(), 20 * error * std::abs(slope), std::exp2(std::ilogb(nearest))));
    }
    for (std::vector<Point> probes;; probes.clear()) {
      for (const auto& [k, search] : searches) {
        if (search.is_over()) continue;
        for (const double energy : search.energies())
          probes.push_back({energy, Point::probe, pieces_[k].panel.subsystem});
      }
      if (probes.empty()) break;
      const std::vector<Complex> traces = solver_.probe(probes);
      auto next = traces.begin();
      for (auto& [k, search] : searches) {
        if (search.is_over()) continue;
        search.take({next[0], next[1], next[2]});
        next += 3;
      }
    }
    const std::size_t known = unfed_.size();
    for (const auto& [k, search] : searches) take_level(pieces_[k], search.level());
    const bool has_new = unfed_.size() > known;
    for (Piece& piece : pieces_) {
      if (!has_new || piece.roughness.states == 0 ||
          (piece.roughness.pole && piece.roughness.pole_error == 0))
        continue;
      const double before = piece.roughness.states;
      judge(piece);
      // With a state taken out, it may show the next.
      piece.was_searched = piece.was_searched && piece.roughness.states == before;
    }
    return !searches.empty();
  }

  void take_level(Piece& piece, const std::optional<Level>& level) {
    const double guess = piece.roughness.pole.value_or(0).real();
    piece.roughness.pole.reset();
    if (!level) return;
    const double energy = level->energy.real();
    if (std::abs(level->energy.imag()) > 100 * rounding(energy)) {
      // The path goes on beyond the panel, where t_of() does not.
      double t = guess;
      for (int step = 0; step < 5; ++step)
        t -= ((piece.panel.at(t).energy - energy) / piece.panel.at(t).slope).real();
      piece.roughness.pole = Complex(t, level->energy.imag() / std::abs(piece.panel.at(t).slope));
      piece.roughness.pole_error = 0;
    } else if (std::ranges::none_of(bound_[piece.panel.subsystem], [&](const Level& other) {
                 return std::abs(other.energy - energy) < 1e3 * rounding(energy);
               })) {
      bound_[piece.panel.subsystem].push_back(*level);
      unfed_.push_back(energy);
    }
  }

  /// Takes the worst pieces out of the sum, and returns the panels that are to stand for them.
  std::vector<Panel> refine() {
    std::vector<std::size_t> chosen = worst_pieces();
    while (points() < most_points_ && search_levels(chosen)) chosen = worst_pieces();
    std::ranges::stable_sort(chosen, {}, [&](std::size_t k) { return pieces_[k].panel.subsystem; });
    std::vector<Panel> panels;
    std::vector<bool> is_cut(pieces_.size());
    for (const std::size_t k : chosen) {
      const Panel& panel = pieces_[k].panel;
      const auto& [states, pole, error] = pieces_[k].roughness;
      const bool zooms = pole && std::abs(pole->imag()) > 10 * error;
      std::vector<Panel> parts = zooms ? zoomed(panel, *pole) : std::vector<Panel>();
      if (parts.size() < 2) parts = panel.cut_at({panel.parameter(0)});
      if (parts.size() < 2 ||
          points() + Kronrod::size * std::ssize(panels) + Kronrod::size * std::ssize(parts) > most_points_)
        continue;
      if (!zooms) parents_.push_back({panels.size(), pieces_[k].error, pieces_[k].vain_halvings});
      panels.insert(panels.end(), parts.begin(), parts.end());
      is_cut[k] = true;
    }
    std::vector<Piece> kept;
    for (std::size_t k = 0; k < pieces_.size(); ++k) {
      if (!is_cut[k]) kept.push_back(std::move(pieces_[k]));
    }
    pieces_ = std::move(kept);
    return panels;
  }

  /// The most that lies beyond the window: one state on an orbital, and every channel that a lead has room
  /// for.
  [[nodiscard]] ByIntegral beyond_tails() const {
    double channels = 0;
    double warmest = 0;
    for (const Contact& contact : model_.contacts) {
      channels = std::max<double>(channels, contact.layer->size());
      warmest = std::max(warmest, contact.kt());
    }
    double left = 0;
    for (const Subsystem& subsystem : model_.subsystems)
      left +=
          subsystem.filled_weight * std::pow(warmest, model_.supply_dimensions() / 2.0) * std::exp(-tail_);
    const double unequal = model_.is_biased() && warmest > 0 ? left : 0;
    return {unequal, 2 * unequal * warmest * channels, 2 * unequal * warmest * channels,
            model_.contacts.front().kt() > 0 ? 2 * left * channels : 0};
  }

  std::vector<Panel> lengthen_tails() {
    std::vector<Panel> panels;
    while (panels.empty() && has_window() && tail_ < longest_tail && points() < most_points_) {
      double excess = 0;
      for (const Integral integral : integrals) {
        const double allowed = 0.1 * std::max(settings_.tolerance * sizes_[integral], noise_[integral]);
        if (is_wanted(integral) && beyond_tails()[integral] > allowed)
          excess = std::max(excess, beyond_tails()[integral] / allowed);
      }
      if (excess == 0) break;
      const auto [low, high] = window();
      tail_ += std::ceil(std::clamp(std::log(excess), 4.0, tail_));
      const auto [lower, higher] = window();
      for (int subsystem = 0; subsystem < std::ssize(model_.subsystems); ++subsystem) {
        add_window(subsystem, {lower, low}, panels);
        add_window(subsystem, {high, higher}, panels);
      }
    }
    return panels;
  }

  /// Relative to the integral. A warning says where it comes from, if it is above the tolerance.
  double judge_error(Integral integral) {
    double error = noise_[integral];
    const Piece* worst = &pieces_.front();
    double most = 0;
    for (const Piece& piece : pieces_) {
      const double own = error_of(piece)[integral];
      error += own;
      if (own + piece.noise[integral] > most && piece.panel.path) worst = &piece;
      if (worst == &piece) most = own + piece.noise[integral];
    }
    // What is zero to rounding has no error of its own size: bond currents in equilibrium, or a current with
    // no channel.
    if (sizes_[integral] == 0 || (integral == of_bond_currents && !model_.is_biased() &&
                                  sizes_[integral] < 10 * error && error < 1e-10 * model_.energy_scale))
      return 0;
    error = (error + beyond_tails()[integral]) / sizes_[integral];
    if (error <= settings_.tolerance || !worst->panel.path) return error;
    const Complex from = worst->panel.at(-1).energy;
    const Complex to = worst->panel.at(1).energy;
    const bool is_rounding = error * sizes_[integral] < 8 * noise_[integral];
    stage_.results.warnings.push_back(fmt::format(
        "the {} may be off by {:.1e} of the largest entry, where the tolerance is {:.1e}; most of that comes "
        "from {}{:.12g} to {:.12g} eV, and {}",
        integral_names[integral], error, settings_.tolerance,
        worst->panel.kind == Point::contour ? "the contour above " : "", from.real(), to.real(),
        is_rounding || points() + 8 * Kronrod::size < most_points_
            ? (model_.is_dephased()
                   ? "is rounding or the dephasing's own tolerance, which more points would not help"
                   : "is rounding, which more points would not help")
            : "more points would help: raise integration.max_points, and resume"));
    return error;
  }

  void report() {
    add_up();
    Results& results = stage_.results;
    IntegrationReport& report = results.integration.emplace(IntegrationReport{points()});
    const PanelSum& total = *total_;  // NOLINT(bugprone-unchecked-optional-access)
    total.sites.summed_for(stage_.all, model_, results_share(stage_.all, model_)).write_to(model_, results);
    const double unit = model_.spin_degeneracy * conductance_unit;
    for (std::size_t lead = 0; lead < total.currents.size() && model_.wanted.current; ++lead)
      results.current.push_back(unit * total.currents[lead]);
    if (is_wanted(of_conductance)) results.linear_conductance = unit * total.conductance;
    for (const Integral integral : integrals) {
      if (is_wanted(integral)) report.error = std::max(report.error, judge_error(integral));
    }
    solver_.report(report);
    // The tolerance is for the sums. A single point near a flat band may be far worse, and weigh nothing.
    if (model_.wanted.current)
      report_conservation(model_, total.currents, noise_[of_currents] / settings_.tolerance, results);
    std::erase_if(unfed_, [&](double energy) { return deviation_at(energy) < settings_.tolerance; });
    if (unfed_.empty() || !model_.wanted.density) return;
    std::ranges::sort(unfed_);
    results.warnings.push_back("near or " + at_energies(unfed_) +
                               ", the bias window has a bound state, which no lead feeds; it gets the mean "
                               "of the leads' occupations");
  }

  Stage& stage_;
  const Model& model_;
  Integration settings_;
  std::optional<SpectrumFloor::Bound> floor_;
  PanelSolver solver_;
  std::int64_t most_points_;
  double tail_ = std::ceil(7 - std::log(settings_.tolerance));  // in kT

  std::vector<Piece> pieces_;              // the single points first
  std::vector<Parent> parents_;            // of the panels that are being solved
  std::vector<std::vector<Level>> bound_;  // of each subsystem
  std::vector<double> unfed_;              // the energies of states that no lead feeds
  std::optional<PanelSum> total_;
  ByIntegral sizes_{};
  ByIntegral noise_{};
};

}  // namespace

bool needs_floor(const Model& model) {
  return needs_contour(model) || model.supply_dimensions() > 0;
}

void integrate(Stage& stage, const std::optional<SpectrumFloor::Bound>& floor) {
  Integrator(stage, floor).run();
}

}  // namespace findgf::transport

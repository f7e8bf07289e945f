#include "transport/integrals/integration.hpp"

#include <fmt/format.h>

#include <numeric>
#include <utility>

#include "parallel/memory.hpp"
#include "transport/integrals/doubts.hpp"
#include "transport/model/warning.hpp"
#include "transport/quadrature/knots.hpp"

namespace findgf::transport {
namespace {

/// A panel that is part of the sum as it stands.
struct Piece : PanelSum {
  Roughness roughness{};
  std::vector<ByIntegral> hidden{};  ///< what one missed level could hold or carry
  bool was_searched = false;         ///< for a level
  std::vector<int> vain_halvings{};  ///< in a row, for each goal; empty for none
};

/// A piece that was halved.
struct Parent {
  std::size_t first_half;  ///< among the new panels
  std::vector<ByIntegral> error;
  std::vector<int> vain_halvings;
};

/// Halving leaves a smooth integrand next to no error, and a singular one its error in one half. Noise stays
/// in both.
void look_for_noise(std::span<const Goal> goals, const Parent& parent, std::span<Piece> halves) {
  constexpr int patience = 3;
  for (std::size_t k = 0; k < goals.size(); ++k) {
    const Goal goal = goals[k];
    const auto stays = [&](const Piece& half) {
      return (half.roughness.states == 0 || half.roughness.is_faint) &&
             goal.in(half.error) > goal.in(parent.error) / 10;
    };
    if (!std::ranges::all_of(halves, stays)) continue;
    for (Piece& half : halves) {
      half.vain_halvings.resize(goals.size());
      half.vain_halvings[k] = (parent.vain_halvings.empty() ? 0 : parent.vain_halvings[k]) + 1;
      if (half.vain_halvings[k] >= patience)
        half.noise[goal.bias][goal.integral] = std::max(goal.in(half.noise), goal.in(half.error));
    }
  }
}

class Integrator {
 public:
  Integrator(const Stage& stage, Domain& domain)
      : stage_(stage),
        problem_(stage.problem),
        model_(problem_.model),
        wanted_(problem_.request.wanted),
        settings_(*problem_.request.integration),
        domain_(domain),
        solver_(stage),
        most_points_(std::min<double>(
            1e9, 1.0 * settings_.max_points *
                     static_cast<double>(problem_.subsystems().size() * stage.biases.size()))),
        bound_(problem_.subsystems().size()) {
    for (std::size_t at = 0; at < stage.biases.size() * integral_count; ++at) {
      const Goal goal{at / integral_count, at % integral_count};
      if (integrand_of(goal.integral).is_wanted(problem_, stage.biases[goal.bias])) goals_.push_back(goal);
    }
  }

  std::vector<Panel> run() {
    std::vector<Panel> panels = domain_.first_panels();
    solver_.add_single_points(domain_.poles());
    for (bool goes_on = true; goes_on;) {
      require_room(panels.size());
      stage_.self_energy.begin_round();
      for (PanelSum& sum : solver_.solve(panels)) {
        const auto place = sum.panel.path ? pieces_.end() : pieces_.begin();
        judge(*pieces_.insert(place, Piece{std::move(sum)}));
      }
      for (const Parent& parent : std::exchange(parents_, {}))
        look_for_noise(goals_, parent, std::span(pieces_).last(panels.size()).subspan(parent.first_half, 2));
      add_up();
      for (ByIntegral& sizes : total_.sizes) sizes[of_density] *= problem_.request.share_for_density;
      panels = domain_.grows_as_a_whole() ? lengthen() : std::vector<Panel>();
      if (panels.empty()) panels = refine();
      if (panels.empty()) panels = lengthen();
      goes_on = !panels.empty() || sharpen_poles(panels);
    }
    report();
    return present_panels();
  }

 private:
  [[nodiscard]] int points() const { return solver_.point_count() + domain_.points_spent(); }
  [[nodiscard]] double rounding(double energy) const {
    return 2e-16 * std::max(model_.energy_scale, std::abs(energy));
  }

  void require_room(std::size_t more) const {
    const int groups = stage_.evaluator.group_count();
    const double each = sizeof(double) * model_.numbers_in_sums() /
                        (stage_.all.size() / groups);  // NOLINT(bugprone-integer-division)
    const std::size_t in_a_group = (pieces_.size() + more + groups - 1) / groups;
    const double bytes = each * static_cast<double>(in_a_group * stage_.biases.size());
    // A little fits in what the solver's own figure leaves over.
    if (bytes <= stage_.evaluator.spare_bytes() + 8 * each || !(wanted_.density || wanted_.bond_current))
      return;
    throw Error(Failure::memory, fmt::format("the integration's {} panels need {} on each rank beside the "
                                             "solver; ask for fewer energy groups or observables, "
                                             "or use more ranks, and resume",
                                             pieces_.size() + more, parallel::bytes_text(bytes)));
  }

  /// Looks for levels that a panel's nodes have missed.
  void judge(Piece& piece) {
    if (piece.panel.kind == Point::contour) return;
    const auto energy = [&](int i) { return piece.panel.node(i).energy.real(); };
    const bool shows_faint_levels = !piece.is_closed && model_.phonons.empty();
    piece.roughness =
        roughness_of(piece.panel, piece.traces, bound_[piece.panel.subsystem],
                     shows_faint_levels ? 10 * piece.trace_noise : std::numeric_limits<double>::infinity());
    if (piece.roughness.states > 0 && piece.hidden.empty()) {
      for (const Reservoirs& bias : stage_.biases) piece.hidden.push_back(domain_.hidden_in(piece, bias));
    }
    if (!piece.is_closed) return;
    // With no channel nothing is missed, and only the warning is at stake. Between bound states the trace
    // falls.
    for (int i = 0; i < piece.panel.rule->size; ++i) {
      const bool has_states = model_.is_dephased() ? -piece.traces[i].imag() * piece.panel.length() > 0.1
                                                   : i > 0 && piece.roughness.states > 0 &&
                                                         piece.traces[i].real() > piece.traces[i - 1].real();
      if (!has_states) continue;
      const std::optional<Complex> pole = piece.roughness.pole;
      unfed_.push_back(pole ? piece.panel.at(pole->real()).energy.real() : energy(i));
      piece.roughness = {};
    }
    if (model_.is_dephased() || !wanted_.density) piece.roughness = {};
  }

  /// With all that missed levels could hold or carry.
  [[nodiscard]] double error_of(const Piece& piece, Goal goal) const {
    // Under a barrier any trace is rough beside the current, so there a faint level must show its pole.
    const bool is_unproven =
        piece.roughness.is_faint && !piece.roughness.pole && !counts_states(goal.integral);
    if (piece.roughness.states == 0 || is_unproven) return goal.in(piece.error);
    double states = std::min(piece.roughness.states, 10.0);
    if (problem_.request.is_rough && piece.panel.kind == Point::window)
      states = std::min(states, piece.roughness.unseen);
    if (goal.integral == of_density && piece.panel.kind == Point::window && !model_.has_overlap)
      states = std::min(states, piece.peak_weight);
    return goal.in(piece.error) +
           states * problem_.subsystems()[piece.panel.subsystem].filled_weight * goal.in(piece.hidden);
  }

  void add_up() {
    PanelSum& total = total_ = solver_.empty_sum();
    for (const Piece& piece : pieces_) total.add(piece);
    total.sites = std::move(total.sites).summed_for(stage_.all, even_share(stage_.all, model_));
    for (std::size_t bias = 0;
         const auto& on_sites : SiteIntegrals::on_any_rank(stage_.all, total.sites.largest())) {
      ByIntegral& sizes = total.sizes.emplace_back(sizes_of(total.leads[bias]));
      std::ranges::copy(on_sites, sizes.begin());
      // A lattice that is warmer than the leads moves electrons between energies, and perhaps none between
      // leads.
      if (stage_.biases[bias++].is_biased() || domain_.step() == 0) continue;
      const double hardest = std::ranges::max(model_.phonons, {}, &Phonon::energy).energy;
      for (const Integral integral : {of_bond_currents, of_currents})
        sizes[integral] = std::max(sizes[integral], sizes[of_heat] / hardest / 10);
    }
  }

  /// The pieces to cut, the worst first: for each goal, as many as leave a good part of its tolerance.
  [[nodiscard]] std::vector<std::size_t> worst_pieces() const {
    std::vector<double> urgency(pieces_.size());
    std::vector<bool> can_be_cut{false};
    for (const Piece& piece : std::span(pieces_).subspan(1))
      can_be_cut.push_back(piece.panel.length() >= 500 * rounding(std::abs(piece.panel.at(0).energy)));
    for (const Goal goal : goals_) {
      std::vector<double> errors;
      std::vector<std::size_t> order;
      double sum = 0;
      for (std::size_t k = 0; k < pieces_.size(); ++k) {
        if (errors.emplace_back(error_of(pieces_[k], goal)) <=
                5 * goal.in(pieces_[k].noise) + 0.3 * goal.in(pieces_[k].within) ||
            !can_be_cut[k])
          continue;
        order.push_back(k);
        sum += errors[k];
      }
      const double given = goal.in(total_.noise) + goal.in(total_.within);
      const double allowed = std::max(0.8 * settings_.tolerance * goal.in(total_.sizes) - given, 0.3 * given);
      if (sum <= allowed) continue;
      std::ranges::stable_sort(order, std::greater(), [&](std::size_t k) { return errors[k]; });
      for (const std::size_t k : order) {
        if (sum <= 0.8 * allowed) break;
        sum -= errors[k];
        urgency[k] = std::max(urgency[k], errors[k] / std::max(allowed, 1e-300));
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
      const auto& [states, pole, error, unseen, is_faint] = piece.roughness;
      if (!pole || std::abs(pole->imag()) > 10 * error || std::exchange(piece.was_searched, true)) continue;
      const auto [energy, slope] = piece.panel.at(pole->real());
      const double nearest = std::min(1e-7 * model_.energy_scale, piece.panel.length() / 100);
      searches.emplace_back(k, LevelSearch(energy.real(), 20 * error * std::abs(slope),
                                           std::exp2(std::ilogb(nearest)), std::min(1e-3, states / 1000)));
    }
    for (std::vector<Point> probes;; probes.clear()) {
      for (const auto& [k, search] : searches) {
        if (search.is_over()) continue;
        for (const double energy : search.energies()) {
          Point& probe = probes.emplace_back(pieces_[k].panel.point_at(energy));
          if (probe.kind == Point::window) probe.kind = Point::probe;
        }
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
    double planned = 0;
    for (const std::size_t k : chosen) {
      const Panel& panel = pieces_[k].panel;
      const auto& [states, pole, error, unseen, is_faint] = pieces_[k].roughness;
      const bool zooms = pole && std::abs(pole->imag()) > 10 * error;
      std::vector<Panel> parts = zooms ? zoomed(panel, *pole) : std::vector<Panel>();
      const bool halves = panel.knots.empty() && panel.rule->size == Rule::most_nodes;
      if (parts.size() < 2) parts = finer(panel);
      double more = 0;
      for (const Panel& part : parts) more += part.rule->size * solver_.cost_of(part.point_at(0));
      if ((halves && parts.size() < 2) || points() + planned + more > most_points_) continue;
      planned += more;
      if (halves && !zooms) parents_.push_back({panels.size(), pieces_[k].error, pieces_[k].vain_halvings});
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

  [[nodiscard]] std::vector<Panel> present_panels() const {
    std::vector<Panel> panels;
    for (const Piece& piece : std::span(pieces_).subspan(1)) panels.push_back(piece.panel);
    return panels;
  }

  [[nodiscard]] std::vector<std::pair<Goal, double>> allowances() const {
    std::vector<std::pair<Goal, double>> allowed;
    for (const Goal goal : goals_)
      allowed.emplace_back(goal, 0.1 * std::max(settings_.tolerance * goal.in(total_.sizes),
                                                goal.in(total_.noise) + goal.in(total_.within)));
    return allowed;
  }

  bool sharpen_poles(std::vector<Panel>& panels) {
    std::optional<std::vector<Panel>> found =
        points() < most_points_ ? domain_.sharpen_poles(allowances()) : std::nullopt;
    if (!found) return false;
    std::erase_if(pieces_, [](const Piece& piece) { return piece.panel.kind == Point::contour; });
    solver_.add_single_points(domain_.poles());
    panels = std::move(*found);
    return true;
  }

  std::vector<Panel> lengthen() {
    if (points() >= most_points_) return {};
    std::vector<Panel> panels = domain_.lengthen(allowances(), total_, present_panels());
    if (!panels.empty() && domain_.grows_as_a_whole()) pieces_.erase(pieces_.begin() + 1, pieces_.end());
    return panels;
  }

  [[nodiscard]] double lowest_energy() const {
    double lowest = std::numeric_limits<double>::infinity();
    for (const Piece& piece : std::span(pieces_).subspan(1)) {
      if (piece.panel.kind == Point::window) lowest = std::min(lowest, piece.panel.at(-1).energy.real());
    }
    return lowest;
  }

  /// Relative to the integral.
  [[nodiscard]] double relative_error(Goal goal) const {
    const Reservoirs& bias = stage_.biases[goal.bias];
    const double size = goal.in(total_.sizes);
    double error = goal.in(total_.noise) + goal.in(total_.within);
    for (const Piece& piece : pieces_) error += error_of(piece, goal);
    const bool is_still =
        !bias.is_biased() || (problem_.request.wants_lattice && total_.sizes[goal.bias][of_heat] == 0);
    // What is zero to rounding has no error of its own size: bond currents in equilibrium, or a current with
    // no channel.
    if (size == 0 || (goal.integral == of_bond_currents && is_still && size < 10 * error &&
                      error < 1e-10 * model_.energy_scale))
      return 0;
    // Deep in the Fermi sea, the terms of the free motion's thermal window cancel to (kT / depth)² of
    // themselves.
    const Integrand& integrand = integrand_of(goal.integral);
    const double depth = bias.dimensions > 0 && integrand.is_thermal && integrand.power > 0
                             ? std::max(0.0, bias.mean_mu() - lowest_energy()) / bias.leads.front().kt()
                             : 0;
    return (error + domain_.beyond(goal, total_)) / size + 1e-15 * depth * depth;
  }

  /// Says where an error above the tolerance comes from.
  void warn_of_error(Goal goal, double error) const {
    const Piece& worst = *std::ranges::max_element(pieces_, {}, [&](const Piece& piece) {
      return piece.panel.path ? error_of(piece, goal) + goal.in(piece.noise) + goal.in(piece.within) : -1;
    });
    if (!worst.panel.path) return;
    const double whole = error * goal.in(total_.sizes);
    const bool is_rounding = whole < 8 * goal.in(total_.noise) + 2 * goal.in(total_.within);
    const char* cause = "more points would help: raise integration.max_points, and resume";
    if (is_rounding ||
        points() + 8 * Rule::most_nodes * solver_.cost_of(worst.panel.point_at(0)) < most_points_) {
      cause = !model_.phonons.empty()
                  ? "is rounding or the Born iteration's own error, which more points would not help"
              : model_.is_dephased()
                  ? "is rounding or the dephasing's own tolerance, which more points would not help"
                  : "is rounding, which more points would not help";
    }
    std::string source =
        fmt::format("{}{:.12g} to {:.12g} eV, and {}",
                    worst.panel.kind == Point::contour ? "the contour above "
                    : worst.panel.rungs > 1            ? "the ladders through "
                                                       : "",
                    worst.panel.at(-1).energy.real(), worst.panel.at(1).energy.real(), cause);
    if (whole < 2 * domain_.beyond(goal, total_)) source = domain_.why_beyond(goal, total_);
    warn(stage_.results[goal.bias], Concern::tolerance,
         fmt::format(
             "the {} may be off by {:.1e} of the largest entry, where the tolerance is {:.1e}; most of that "
             "comes from {}",
             integrand_of(goal.integral).name, error, settings_.tolerance, source));
  }

  void report() {
    add_up();
    const SiteIntegrals sites =
        std::move(total_.sites).summed_for(stage_.all, results_share(stage_.all, model_));
    std::vector<ByIntegral> errors(stage_.biases.size());
    for (const Goal goal : goals_) errors[goal.bias][goal.integral] = relative_error(goal);
    std::ranges::sort(unfed_);
    for (std::size_t k = 0; k < stage_.biases.size(); ++k) {
      const Reservoirs& bias = stage_.biases[k];
      Results& results = stage_.results[k];
      sites.write_to(model_, k, results);
      write_to(problem_, bias, total_.leads[k], results);
      // Nobody asks for it by name, and far below a barrier it is smaller than the rounding of its terms.
      if (errors[k][of_conductance] > std::max(0.1, settings_.tolerance)) {
        errors[k][of_conductance] = 0;
        results.notes.emplace_back(
            "a linear conductance is smaller than its rounding, and has no correct digit; take it for 0");
      }
      for (const std::size_t integral : worst_of_each_name(errors[k])) {
        if (errors[k][integral] > settings_.tolerance) warn_of_error({k, integral}, errors[k][integral]);
      }
      solver_.report(k, domain_.step(),
                     results.integration.emplace(IntegrationReport{points(), std::ranges::max(errors[k])}));
      // The tolerance is for the sums. A single point near a flat band may be far worse, and weigh nothing.
      if (wanted_.current) {
        const double rounding = total_.noise[k][of_currents] + total_.within[k][of_currents];
        report_conservation(problem_, total_.leads[k][of_currents],
                            std::max(rounding / settings_.tolerance, total_.sizes[k][of_currents]), results);
      }
      std::vector<double> unfed = unfed_;
      // The tolerance is relative, and the density may be far below one electron on an orbital.
      const double slight = settings_.tolerance * std::min(1.0, total_.sizes[k][of_density]);
      std::erase_if(unfed, [&](double energy) { return bias.largest_deviation(energy) <= slight; });
      if (unfed.empty() || !wanted_.density) continue;
      warn(results, Concern::occupation,
           "near or " + at_energies(unfed) +
               ", the bias window has a bound state, which no lead feeds; it gets the mean of the leads' "
               "occupations");
    }
  }

  const Stage& stage_;
  const Problem& problem_;
  const Model& model_;
  const Observables& wanted_;
  Integration settings_;
  Domain& domain_;
  PanelSolver solver_;
  std::int64_t most_points_;

  std::vector<Goal> goals_;
  std::vector<Piece> pieces_;              // the single points first
  std::vector<Parent> parents_;            // of the panels that are being solved
  std::vector<std::vector<Level>> bound_;  // of each subsystem
  std::vector<double> unfed_;              // the energies of states that no lead feeds
  PanelSum total_ = solver_.empty_sum();
};

}  // namespace

std::vector<Panel> integrate(const Stage& stage, Domain& domain) {
  return Integrator(stage, domain).run();
}

}  // namespace findgf::transport

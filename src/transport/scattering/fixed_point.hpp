#pragma once

#include <functional>

#include "transport/scattering/anderson.hpp"
#include "transport/scattering/gmres.hpp"

namespace findgf::transport {

/// Solves x = f(x) by Anderson's mixing and, where that stalls, by Newton's method. Each rank has a part of
/// every vector, and every call is collective.
template <class T>
class FixedPoint {
 public:
  using Vector = std::vector<T>;

  struct Image {
    Vector values;
    /// Make the residuals comparable, and a change of 1 a large one. None stand for 1.
    std::vector<double> weights{};
    bool is_settled = false;
    bool is_of_new_map = false;  ///< f is no longer quite that of the last call
  };
  /// A `probe` serves only a derivative, so f must stay as it is, and be exact.
  using Map = std::function<Image(const Vector& x, bool is_probe)>;
  /// Brings a guess back to where f makes sense, given the x and the f(x) that it comes from.
  using Restraint = std::function<void(Vector& guess, const Vector& x, const Vector& image)>;

  /// It holds about twice `depth` vectors.
  FixedPoint(const parallel::Communicator& comm, std::size_t depth, Map map, Restraint restrain)
      : comm_(comm), depth_(depth), map_(std::move(map)), restrain_(std::move(restrain)) {}

  /// Whether f has settled within so many calls. The last of them is no probe.
  bool solve(Vector start, int most_calls) {
    x_ = std::move(start);
    calls_left_ = most_calls;
    for (evaluate(); goes_on();) {
      mix();
      follow_newton();
    }
    return image_.is_settled;
  }
  /// The most by which a step has been longer than its residual. An error may be that much above a residual.
  [[nodiscard]] double amplification() const { return amplification_; }

 private:
  [[nodiscard]] bool goes_on() const { return !image_.is_settled && calls_left_ > 0; }
  [[nodiscard]] double weight(std::size_t i) const { return image_.weights.empty() ? 1 : image_.weights[i]; }

  void evaluate() {
    --calls_left_;
    image_ = map_(x_, /*is_probe=*/false);
    double squares = 0;
    for (std::size_t i = 0; i < x_.size(); ++i) squares += std::norm(weight(i) * (image_.values[i] - x_[i]));
    residual_ = std::sqrt(comm_.reduced(squares, MPI_SUM));
  }

  /// Refuses a long step against the flow from x to f(x), since that heads for an unstable solution.
  bool go_to(Vector guess) {
    restrain_(guess, x_, image_.values);
    std::array<double, 2> sums{};
    for (std::size_t i = 0; i < x_.size(); ++i) {
      const T step = weight(i) * (guess[i] - x_[i]);
      sums = {sums[0] + std::norm(step),
              sums[1] + weight(i) * std::real(std::conj(step) * (image_.values[i] - x_[i]))};
    }
    comm_.reduce(std::span<double>(sums), MPI_SUM);
    const double length = std::sqrt(sums[0]);
    if (length > 0.02 && sums[1] < 0) return false;
    if (residual_ > 0) amplification_ = std::max(amplification_, length / residual_);
    x_ = std::move(guess);
    evaluate();
    return true;
  }

  void mix() {
    const int patience = 8 + static_cast<int>(depth_);
    Anderson<T> mixer(comm_, depth_);
    double best = residual_;
    for (int stalls = 0, refusals = 0; goes_on() && stalls < patience; ++stalls) {
      if (image_.is_of_new_map) mixer.skip();
      if (!go_to(mixer.next(x_, image_.values, image_.weights))) {
        if (++refusals > 2) return;
        mixer.forget();
        go_to(mixer.next(x_, image_.values, image_.weights));
      }
      if (residual_ > best / 2 && !image_.is_of_new_map) continue;
      best = residual_;
      stalls = 0;
    }
  }

  /// Implicit steps of dx/dt = f(x) − x, which comes to rest only at a stable solution. They lengthen into
  /// Newton's as the residual falls.
  void follow_newton() {
    constexpr int patience = 25;
    double time = 1;
    double best = residual_;
    for (int stalls = 0; goes_on() && stalls < patience; ++stalls) {
      const double before = residual_;
      if (!go_to(stepped(time))) {
        time /= 3;
        if (time < 0.5 || calls_left_ <= 1) go_to(image_.values);
        continue;
      }
      time = residual_ < 1.2 * before ? time * std::clamp(2 * before / residual_, 2.0, 30.0)
                                      : std::max(time / 8, 0.5);
      if (residual_ > best / 2) continue;
      best = residual_;
      stalls = 0;
    }
  }

  Vector stepped(double time) {
    constexpr std::size_t reals = std::is_floating_point_v<T> ? 1 : 2;
    constexpr double nudge = 1e-6;
    const double damping = time / (1 + time);
    const auto scale = [&](std::size_t i) { return std::max(weight(i), 1e-3); };
    const auto moved = [&](const Gmres::Vector& by, double factor) {
      Vector x = x_;
      for (std::size_t k = 0; k < by.size(); ++k)
        reinterpret_cast<double*>(x.data())[k] += factor * by[k] / scale(k / reals);
      return x;
    };
    const auto difference = [&](const Vector& to, const Vector& from, double factor) {
      Gmres::Vector result(reals * to.size());
      for (std::size_t i = 0; i < to.size(); ++i)
        reinterpret_cast<T*>(result.data())[i] = factor * scale(i) * (to[i] - from[i]);
      return result;
    };
    const Gmres::Vector step = Gmres(comm_).solve(
        difference(image_.values, x_, damping), std::min(2 * static_cast<int>(depth_), calls_left_ - 1),
        [&](const Gmres::Vector& direction) {
          --calls_left_;
          return difference(map_(moved(direction, nudge), /*is_probe=*/true).values, image_.values,
                            damping / nudge);
        },
        [&] { return time < 10 ? 0.1 : 0.01; });
    return moved(step, 1);
  }

  const parallel::Communicator& comm_;
  std::size_t depth_;
  Map map_;
  Restraint restrain_;
  int calls_left_ = 0;
  Vector x_;
  Image image_;
  double residual_ = 0;
  double amplification_ = 1;
};

}  // namespace findgf::transport

// The decoder of prony. It stops at the first attempt whose spikes fit, and could be nowhere else:
//
//   1. the roots of the annihilating polynomial, rounded to positions;
//   2. the same roots, refined first;
//   3. waves added one at a time, each the most like the residual, which bears noise and loss better.
#pragma once
#include "annihilator.h"
#include "waves.h"

struct PronyArguments {
  Frames frames;
  const Word* stride;  // −1 / length, for turn_at
  Index length;
  Real entry_size;  // 1 / √length
};

class PronySearch {
 public:
  UNSKETCH_FN PronySearch(const PronyArguments& arguments, Arena& arena)
      : arguments_(arguments),
        annihilator_(arguments.frames, arena),
        root_steps_(arena.take<Word>(arguments.frames.capacity)),
        positions_(arena.take<Index>(arguments.frames.capacity)),
        best_positions_(arena.take<Index>(arguments.frames.capacity)),
        best_values_(Planes::take(arena, arguments.frames.capacity)),
        waves_(arguments.frames, Annihilator::most_rows(arguments.frames.capacity), arena) {}

  UNSKETCH_FN void decode(const Team& team, Index item) {
    const Frames& frames = arguments_.frames;
    if (!open_frame(team, frames, item, frame_)) return;
    team.each(waves_.measured.size,
              [&](int t) { waves_.measured.set(t, scaled_sample(frame_, t, t < waves_.rows())); });
    const int roots = annihilator_.find_steps(team, waves_.measured, waves_.system, root_steps_);
    int attempts = 0, best_count = 0;
    Real best = frame_.energy;
    bool certain = false;
    while (!certain && attempts < smaller(frames.max_iterations, kAttempts)) {
      propose(team, ++attempts, roots);
      snap(team);
      certain = waves_.energy <= frame_.target && is_certain(team);
      if (!certain && !(waves_.energy < best)) continue;
      best = waves_.energy, best_count = waves_.count;
      team.each(best_count, [&](int j) {
        best_positions_[j] = positions_[j];
        best_values_.set(j, waves_.values.at(j).scaled(1 / arguments_.entry_size));
      });
    }
    const Stop stop = certain                         ? frame_.fitted
                      : best <= frame_.target         ? kAmbiguous
                      : attempts < kAttempts          ? kMaxIterations
                      : best_count == frames.capacity ? kSparsity
                                                      : kStalled;
    const Real* imag = frames.complex_values ? best_values_.im() : nullptr;
    report(team, frames, item, frame_,
           {best_count, best_positions_, best_values_.re, imag, waves_.moves, best, attempts, stop});
  }

 private:
  static constexpr int kAttempts = 3;
  static constexpr int kQuickFits = 2, kThoroughFits = 24;
  static constexpr Real kMargin = 64;  // other spikes must leave this many times the energy

  // The energy that rounding alone may leave. Spikes that nearly cancel leave more.
  UNSKETCH_FN Real rounding(const Team& team) const {
    const Real sizes = team.sum(waves_.count, [&](int j) { return waves_.values.at(j).energy(); });
    return squared(kEpsilon) * (1 + Real(waves_.count) / 16) * larger(frame_.energy, sizes * waves_.rows());
  }

  UNSKETCH_FN void propose(const Team& team, int attempt, int roots) {
    const bool greedy = attempt == kAttempts;
    waves_.count = greedy ? 0 : roots;
    team.each(waves_.count, [&](int j) { waves_.steps[j] = root_steps_[j]; });
    if (attempt == 1) return;
    // More than these would fit anything.
    const int most = smaller(arguments_.frames.capacity, frame_.present / (waves_.parts() + 1));
    for (bool last = !greedy;;) {
      waves_.refine(team, last ? kThoroughFits : kQuickFits);
      if (last) return;
      last = waves_.count >= most || waves_.energy <= frame_.target;
      if (!last) waves_.add_strongest(team);
    }
  }

  // Rounds the waves to positions and fits them, dropping repeats and those that a fit can do without.
  UNSKETCH_FN void snap(const Team& team) {
    team.each(waves_.count,
              [&](int j) { positions_[j] = nearest_position(-waves_.steps[j], arguments_.length); });
    for (;;) {
      team.each(waves_.count, [&](int j) { waves_.steps[j] = turn_at(arguments_.stride, positions_[j]); });
      Peak spare = team.argmax(waves_.count, [&](int j) {
        int repeats = 0;
        for (int i = 0; i < j; ++i) repeats += positions_[i] == positions_[j];
        return Real(repeats);
      });
      if (!(spare.value > 0)) {
        waves_.fit(team);
        if (waves_.count == 0) return;
        spare = waves_.least_needed(team);
        const Real chance = larger(4 * larger(waves_.energy, rounding(team)), 25 * squared(frame_.noise));
        const bool harmless = -spare.value <= chance && waves_.energy - spare.value <= frame_.target;
        if (spare.index < 0 || !(harmless || spare.value == 0)) return;
      }
      --waves_.count;
      team.one([&] { positions_[spare.index] = positions_[waves_.count]; });
    }
  }

  UNSKETCH_FN bool is_certain(const Team& team) {
    // Without two neighbouring rows, distant positions can give the very same measurements.
    const int neighbours = team.sum(waves_.rows() - 1, [&](int t) {
      return int(!is_lost(waves_.measured.at(t).energy() + waves_.measured.at(t + 1).energy()));
    });
    const Real rounded = rounding(team), spacing = kTurnRadians / Real(arguments_.length);
    const Real least = kMargin * larger(larger(waves_.energy, rounded), 2 * squared(frame_.noise));
    if (neighbours == 0 || !(waves_.cost_of_a_move(team, spacing) > least)) return false;
    // Two things are grounds to suspect spikes too close to tell apart: sparsity to spare, and a residual
    // that neither rounding nor the stated noise explains.
    const bool unexplained = waves_.energy > 16 * rounded && frame_.fitted != kNoise;
    const int grounds = unexplained + (waves_.count < arguments_.frames.capacity);
    for (int order = 2; order < 2 + grounds; ++order)
      if (!(waves_.cost_of_a_split(team, spacing, order) > least)) return false;
    return true;
  }

  const PronyArguments& arguments_;
  const Annihilator annihilator_;
  Word* const root_steps_;
  Index* const positions_;
  Index* const best_positions_;
  const Planes best_values_;
  Waves waves_;
  Frame frame_{};
};

UNSKETCH_FN void prony_decode(const Team& team, const PronyArguments&, PronySearch& search, Index item) {
  search.decode(team, item);
}

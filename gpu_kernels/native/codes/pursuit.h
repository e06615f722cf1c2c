// The pursuit of all four code schemes. Each round searches the residual, adds every column that stands
// out, refits, and removes the spikes that the fit no longer needs.
//
// The columns that are not in the signal correlate with the residual like Gaussian noise. So every
// threshold is a multiple of the residual's variance, set by how many false columns may pass it.
// While there is no progress the thresholds vary from round to round, which breaks cycles.
#pragma once
#include "fit.h"
#include "picks.h"
#include "stage.h"

struct Effort {
  const int* stages;  // Stage structs
  int stage_count;
  int rows;
  int room;  // for spikes while searching, which is more than are returned
  Real length;
};

// How many false columns each threshold lets pass. The first two are for each measurement, and were set by
// the most spikes recovered.
constexpr Real kFalsePicks = Real(0.02);     // into the fit
constexpr Real kFalseKept = Real(0.004);     // from one round to the next
constexpr Real kFalseStrong = Real(0.05);    // as a sign of progress, and into an approximate answer
constexpr Real kFalseReported = Real(1e-5);  // into an answer that fits, or whose noise is known
constexpr int kPatience = 12;                // rounds without progress

template <class Columns, class Search>
struct PursuitWork {
  Search search;
  Picks picks;
  Fit<Columns> fit;
  Index* best;

  template <class Arguments>
  UNSKETCH_FN PursuitWork(const Arguments& arguments, Arena& arena)
      : search(arguments, arena),
        picks(arena, arguments.effort.room),
        fit(arguments.code, arena, arguments.effort.rows, arguments.effort.room,
            1 + arguments.frames.complex_values),
        best(arena.take_far<Index>(arguments.effort.room)) {}
};

template <class Columns, class Search>
class Pursuit {
 public:
  UNSKETCH_FN Pursuit(const Team& crew, const Frames& batch, const Frame& opened, const Effort& limits,
                      PursuitWork<Columns, Search>& memory)
      : team(crew),
        frames(batch),
        frame(opened),
        effort(limits),
        work(memory),
        fit(memory.fit),
        room(smaller(limits.room, larger(1, opened.present / (2 * memory.fit.parts)))) {}

  UNSKETCH_FN void run(Index item) {
    fit.open(team, frame, frames.measurement_count);
    best_cost = cost(fit.energy, 0);
    // The last pass searches nothing: it goes back to the best spikes if need be, and drops the doubtful.
    for (bool last = false;;) {
      const bool restoring = last && !within_tolerance() && (best_count > 0 || noisy());
      if (restoring) fit.clear(team);
      const Real before = fit.energy;
      const int picked = restoring ? best_count : last ? 0 : search();
      const Index* picks = restoring ? work.best : work.picks.ranked;
      for (int i = 0; i < picked && fit.count() < room; ++i) fit.add(team, picks[i]);
      if (prune(before, last) || picked > 0) settle();
      if (last) break;
      last = finished();
    }
    finish(item);
  }

 private:
  const Team& team;
  const Frames& frames;
  const Frame& frame;
  const Effort& effort;
  PursuitWork<Columns, Search>& work;
  Fit<Columns>& fit;
  const int room;
  int rounds = 0;
  int stage = 0;
  int idle = 0;        // rounds of the last stage since the cost fell
  bool flat = false;   // nothing stood out of the latest search
  Real searched = 0;   // columns in it
  int best_count = 0;  // of work.best
  Real best_cost = 0;
  Stop stop = kStalled;

  UNSKETCH_FN Real equations() const { return Real(frame.present >> (fit.parts - 1)); }
  UNSKETCH_FN bool noisy() const { return frame.fitted == kNoise; }
  UNSKETCH_FN bool fits() const { return fit.energy <= frame.target; }
  UNSKETCH_FN bool within_tolerance() const { return !noisy() && fits(); }

  // The worth, in variances, that `expected` of `columns` false ones exceed: the chi-square tail, inverted.
  UNSKETCH_FN Real level(Real columns, Real expected) const {
    const Real odds = larger(logarithm(columns / expected), Real(1));
    return fit.parts == 2 ? 2 * odds : 2 * odds - logarithm(Real(3.14159) * odds);
  }

  UNSKETCH_FN Real variance() const {
    return larger(fit.energy / Real(larger(frame.present - fit.gram.size, 1)), squared(frame.noise));
  }

  // Twice the negative log-likelihood of the sketch, and a price for naming each spike.
  UNSKETCH_FN Real cost(Real energy, int spikes) const {
    const Real present = Real(frame.present), noise = squared(frame.noise) * present;
    const Real misfit = energy > noise ? logarithm(energy) : logarithm(noise) + energy / noise - 1;
    return present * misfit + Real(spikes) * level(effort.length, kFalseStrong);
  }

  // Returns how many of the ranked picks to add.
  UNSKETCH_FN int search() {
    const Stage& current = reinterpret_cast<const Stage*>(effort.stages)[stage];
    work.search.shortlist(team, current, rounds++, fit.residual);
    searched = Real(current.chirps) * Real(effort.rows);
    // A false column's squared correlation has this mean.
    const Real unit = fit.energy * Real(effort.rows) / Real(frames.measurement_count);
    const Real expected = fits() ? 1 : kFalsePicks * equations() * Real(idle % 2 ? 4 : 1);
    const Real floor = flat ? 0 : unit * level(searched, larger(expected, Real(4)));
    const int count = work.picks.gather(team, work.search, current.chirps, effort.rows, fit.residual, floor);
    flat = count == 0;
    const Real least = unit * level(searched, expected);
    return team.sum(count, [&](int i) { return int(i == 0 || work.picks.ranked_scores[i] > least); });
  }

  // Removes the spikes that are worth too little, the least first. Returns whether there were any.
  UNSKETCH_FN bool prune(Real energy_before, bool last) {
    // The energy was kept up by subtraction, so it is known only to the rounding of what it was.
    fit.energy = larger(fit.energy, kEpsilon * energy_before);
    const bool strict = noisy() ? last || fits() : last && (fits() || best_count > 0);
    const Real false_kept = kFalseKept * equations() * (idle % 4 == 2 ? Real(0.2) : idle % 4 == 3 ? 8 : 1);
    const Real least = !strict ? level(searched, false_kept)
                               : level(effort.length, noisy() || fits() ? kFalseReported : kFalseStrong);
    const Real rounding = squared(4 * kEpsilon) * frame.energy;
    const Real ceiling = within_tolerance() ? frame.target : kLargest;
    const int most = last || fits() ? room : room - room / 8;  // so that a better spike can always come in
    const int start = fit.count();
    while (fit.count() > !noisy()) {
      const Peak weakest = team.argmax(fit.count(), [&](int spike) { return -fit.worth(spike); });
      const Real worth = -weakest.value;
      const bool needed = worth >= larger(least * variance(), rounding) || fit.energy + worth > ceiling;
      if (weakest.index < 0 || (needed && fit.count() <= most)) break;
      fit.remove(team, weakest.index);
    }
    return fit.count() < start;
  }

  UNSKETCH_FN void settle() {
    for (bool refined = false;; refined = true) {
      fit.compute_residual(team);
      if (refined || fit.energy > kEpsilon * frame.energy) return;
      fit.refine(team);
    }
  }

  // Keeps the strong spikes, which chance is unlikely to have made, if they are the best so far.
  UNSKETCH_FN bool improved() {
    const Real least = level(effort.length, kFalseStrong) * variance();
    const auto is_strong = [&](int spike) { return fit.worth(spike) >= least; };
    const int strong = team.sum(fit.count(), [&](int spike) { return int(is_strong(spike)); });
    const Real weak =
        team.sum(fit.count(), [&](int spike) { return is_strong(spike) ? 0 : fit.worth(spike); });
    const Real now = cost(fit.energy + weak, strong);
    if (strong == 0 || !(now < best_cost - 1)) return false;
    best_cost = now;
    best_count = team.compact(fit.count(), is_strong,
                              [&](int spike, int place, bool) { work.best[place] = fit.indices[spike]; });
    return true;
  }

  // Decides what follows a round. A fit within the noise may still hide a spike, so it is searched again.
  UNSKETCH_FN bool finished() {
    if (within_tolerance()) return true;
    if (fit.energy <= squared(4 * kEpsilon) * frame.energy && !fits()) {
      improved();
      stop = kConverged;
      return true;
    }
    if (improved()) {
      idle = 0;
    } else if (fits()) {
      return true;
    } else if (stage + 1 < effort.stage_count && best_count < frames.capacity) {
      ++stage;
    } else if (++idle >= (best_count < frames.capacity ? kPatience : 2)) {
      if (best_count >= frames.capacity) stop = kSparsity;
      return true;
    }
    if (rounds < frames.max_iterations) return false;
    stop = kMaxIterations;
    return true;
  }

  UNSKETCH_FN void finish(Index item) {
    // The spikes beyond the sparsity stay in the fit to the end, where they keep the others' values true.
    if (fit.count() > frames.capacity) {
      while (fit.count() > frames.capacity) {
        const Peak smallest = team.argmax(fit.count(), [&](int spike) {
          const Real* value = fit.values + spike * fit.parts;
          return -squared(value[0]) - squared(value[fit.parts - 1]);
        });
        fit.discard(team, larger(smallest.index, 0));
      }
      fit.compute_residual(team);
      stop = kSparsity;
    }
    const Real unit = square_root(Real(effort.rows));
    Real *re = fit.steps, *im = fit.parts == 2 ? fit.gram.image : nullptr;
    team.each(fit.count(), [&](int spike) {
      re[spike] = fit.values[spike * fit.parts] * unit;
      if (im) im[spike] = fit.values[2 * spike + 1] * unit;
    });
    report(
        team, frames, item, frame,
        {fit.count(), fit.indices, re, im, fit.products, fit.energy, rounds, fits() ? frame.fitted : stop});
  }
};

template <class Arguments, class Columns, class Search>
UNSKETCH_FN void decode_code(const Team& team, const Arguments& arguments, PursuitWork<Columns, Search>& work,
                             Index item) {
  Frame frame;
  if (open_frame(team, arguments.frames, item, frame))
    Pursuit<Columns, Search>(team, arguments.frames, frame, arguments.effort, work).run(item);
}

// The decoder of the hash schemes. It stops at the first stage whose spikes explain the sketch:
//   1. peeling, for sparse and clean sketches;
//   2. the median passes of `chaining` and `cormode-muthukrishnan`, where the matrix has them;
//   3. rounds of HHS Pursuit: identify, merge, estimate, prune.
#pragma once
#include "estimate.h"
#include "median_pass.h"
#include "votes.h"

struct HashDecodeArguments {
  Frames frames;
  HashMatrix matrix;
  MedianPasses median;
  int working_spikes;  // kept between rounds: spikes too small to return still disturb the others
  int widest_trial;
};

struct HashDecodeWork {
  Pursuit pursuit;
  int* lists;
  Estimator estimator;
  Real* scratch;
  Index* named;
  Real* readings;

  UNSKETCH_FN static int limit(const HashDecodeArguments& arguments) {
    return arguments.working_spikes + arguments.widest_trial;
  }

  UNSKETCH_FN HashDecodeWork(const HashDecodeArguments& arguments, Arena& arena)
      : pursuit(arguments.matrix, limit(arguments),
                larger(limit(arguments), arguments.widest_trial * arguments.median.pass_trials), arena),
        lists(arena.take<int>(2 * arguments.widest_trial)),
        estimator(arguments.matrix, limit(arguments), arena),
        scratch(arena.take<Real>(larger(sketch_room(arguments.matrix), Table::size_of(arguments.matrix)))),
        named(arena.take_far<Index>(arguments.median.passes ? arguments.matrix.bucket_count : 0)),
        readings(arena.take_far<Real>(arguments.widest_trial * arguments.median.pass_trials)) {}
};

// Encodes the spikes afresh and compares them with the measurements as they came, trusting no table.
UNSKETCH_FN Real unexplained_energy(const Team& team, const Frame& frame, int measurement_count,
                                    const Pursuit& pursuit, Real* scratch) {
  apply_matrix(team, pursuit.matrix, pursuit.count, pursuit.indices, pursuit.values, scratch);
  return team.sum_packs(measurement_count, [&](int i) {
    const Pack measured = load_first(frame.measurements + i, measurement_count - i);
    return squared(measured == measured ? measured * frame.scale - load(scratch + i) : splat(0));
  });
}

UNSKETCH_FN void hashing_decode(const Team& team, const HashDecodeArguments& arguments, HashDecodeWork& work,
                                Index item) {
  const Frames& frames = arguments.frames;
  const HashMatrix& matrix = arguments.matrix;
  Pursuit& pursuit = work.pursuit;
  Frame frame;
  if (!open_frame(team, frames, item, frame)) return;
  load_table(team, matrix, frame, frames.measurement_count, pursuit.table);
  pursuit.count = 0;
  pursuit.rebuild_lookup(team);
  const Real totals = team.sum_packs(matrix.bucket_count, [&](int i) {
    return squared(load_first(pursuit.table.totals + i, matrix.bucket_count - i));
  });
  // The totals of a trial have about the signal's norm. The tolerance lets rounded text peel too.
  const Real resolution = larger(4 * kEpsilon, smaller(frames.tolerance / 16, Real(1e-6)));
  pursuit.floor = larger(resolution * square_root(totals / matrix.trials), Real(1e-14));

  peel(team, pursuit, work.lists);
  Real residual = frame.energy, last_energy = kLargest;
  bool stalled = false;
  for (int iterations = 0;; ++iterations) {
    const bool last = stalled || iterations >= frames.max_iterations;
    const Stop gave_up = !stalled ? kMaxIterations : pursuit.count > frames.capacity ? kSparsity : kStalled;
    pursuit.prune(team, last ? frames.capacity : arguments.working_spikes,
                  [&](int i) { return magnitude(pursuit.values[i]) > 2 * pursuit.floor; });
    // Medians leave phantoms that a loose target would let through, so a round follows them if it may.
    const bool unrefined = iterations == 1 && arguments.median.passes;
    if (last || (pursuit.count > 0 && pursuit.count <= frames.capacity && !unrefined)) {
      residual = unexplained_energy(team, frame, frames.measurement_count, pursuit, work.scratch);
    }
    if (last || residual <= frame.target) {
      return report(team, frames, item, frame,
                    {pursuit.count, pursuit.indices, pursuit.values, nullptr, pursuit.sizes, residual,
                     larger(iterations, 1), residual <= frame.target ? frame.fitted : gave_up});
    }

    if (iterations == 0 && arguments.median.passes) {
      int sought = frames.capacity;
      for (int pass = 0; pass < arguments.median.passes; ++pass, sought = (sought + 3) / 4) {
        median_pass(team, pursuit, arguments.median, pass, sought, work.named, work.readings);
      }
    } else {
      measure_buckets(team, pursuit, work.estimator.energies);
      // Pooling costs as much as a round, so it runs once, in the second, and only for an answer with room.
      const bool pools = iterations == 1 + (arguments.median.passes > 0) && pursuit.count < frames.capacity &&
                         arguments.widest_trial <= kMostPooledBuckets;
      identify(team, pursuit, work.estimator.energies, frame.noise, work.lists,
               pools ? work.scratch : nullptr);
      estimate(team, frame, pursuit, work.estimator, work.scratch);
      const Real energy = measure_buckets(team, pursuit, work.estimator.energies);
      drop_insignificant(team, pursuit, arguments.working_spikes, work.estimator.energies, frame.noise);
      stalled = !(energy < last_energy * Real(0.97));
      last_energy = energy;
    }
  }
}

// Identification in HHS Pursuit: a position that one trial names is put to the vote of the others.
// A vote weighs by how quiet the voter's bucket is, so an empty bucket is a veto and a crowded one abstains.
#pragma once
#include "bit_tests.h"

// The inverse variance of a position's value as one bucket estimates it, given the energy that the fit
// leaves there. Noise in the total enters every difference, which matters most where the bits agree.
UNSKETCH_FN Real precision(const Pursuit& pursuit, int bucket, Word index, Real misfit, Real noise) {
  const Real rows = pursuit.table.row_count(bucket);
  const Real lean = rows - 2 * count_ones(index & pursuit.known[bucket]);
  const Real variance =
      larger(misfit / larger(rows - 3, Real(0.25)), squared(pursuit.floor) + 2 * squared(noise));
  return squared(rows) / (variance * (rows + squared(lean) / 4) + Real(1e-30));
}

UNSKETCH_FN Candidate put_to_vote(const Pursuit& pursuit, int naming, int bucket, Real noise) {
  const Index index = dominant_position(pursuit, naming, bucket);
  if (index < 0 || pursuit.place_of(index) >= 0) return {};
  Real weight = 0, weighted = 0, own_weight = 0, own_value = 0;
  for (int trial = 0; trial < pursuit.matrix.trials; ++trial) {
    const Slot slot = locate(pursuit.matrix, trial, index);
    const Real product = lane_sum(pursuit.table.product(slot, index));
    const Real value = product / larger(pursuit.table.row_count(slot.bucket), Real(1));
    const Real energy = lane_sum(pursuit.table.energy(slot.bucket));
    const Real misfit = larger(energy - product * value, energy * 4 * kEpsilon);
    const Real vote = precision(pursuit, slot.bucket, index, misfit, noise);
    if (trial == naming) {
      own_weight = vote;
      own_value = value;
    } else {
      weight += vote;
      weighted += vote * value;
    }
  }
  const Real value = (weighted + own_weight * own_value) / (weight + own_weight);
  // The others' log-likelihood of this value against zero. A bucket that fits to a few percent
  // needs only that they do not object.
  const Real support = value * (weighted - value * weight / 2);
  const bool clean = squared(own_value) * own_weight > 100 * pursuit.table.row_count(bucket);
  const bool upheld = value * own_value > squared(own_value) / 4;
  return upheld && support > (clean ? -2 : 3) ? Candidate{index, value} : Candidate{};
}

// Admits new spikes trial by trial, so that each trial sees buckets that the last has emptied.
UNSKETCH_FN int identify(const Team& team, Pursuit& pursuit, Real noise) {
  int admitted = 0;
  for (int trial = 0; trial < pursuit.matrix.trials; ++trial) {
    const int first = pursuit.matrix.first_buckets[trial];
    const int found = pursuit.collect(team, buckets_in(pursuit.matrix, trial),
                                      [&](int i) { return put_to_vote(pursuit, trial, first + i, noise); });
    admitted += pursuit.merge_found(team, found);
  }
  return admitted;
}

// Drops the spikes that do not stand out of what is left in their buckets, which is `energies`. The best
// of `length` columns explains about 2 ln(length) = 1.4 × bits variances of pure noise; the margin makes
// that rare.
UNSKETCH_FN void drop_insignificant(const Team& team, Pursuit& pursuit, int most, const Real* energies,
                                    Real noise) {
  const HashMatrix& matrix = pursuit.matrix;
  // A bucket has few rows, so some look quiet by luck. None is believed below the harmonic mean.
  const Real least = squared(pursuit.floor);
  const Real inverses =
      team.sum(matrix.bucket_count, [&](int b) { return pursuit.known[b] ? 1 / (energies[b] + least) : 0; });
  const Real typical = matrix.bucket_count / inverses;
  pursuit.prune(team, most, [&](int place) {
    const Index index = pursuit.indices[place];
    Real weight = 0;
    for (int trial = 0; trial < matrix.trials; ++trial) {
      const int bucket = locate(matrix, trial, index).bucket;
      weight += precision(pursuit, bucket, index, larger(energies[bucket], typical), noise);
    }
    return squared(pursuit.values[place]) * weight > Real(1.4) * matrix.bits + 22;
  });
}

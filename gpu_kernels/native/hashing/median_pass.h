// A pass of Chaining Pursuit, which is also the one pass of Cormode and Muthukrishnan: every bucket of
// some trials names a position, those named often enough get their median value, and the largest are kept.
#pragma once
#include "bit_tests.h"

struct MedianPasses {
  int passes;
  int first_pass_trial;
  int pass_trials;
  int quorum;  // the trials that must name a position
};

UNSKETCH_FN Real median(const Real* values, int count) {
  Real lower = kLargest, upper = kLargest;
  for (int i = 0; i < count; ++i) {
    int at_most = 0;
    for (int j = 0; j < count; ++j) at_most += values[j] <= values[i];
    if (2 * at_most >= count) lower = smaller(lower, values[i]);
    if (2 * at_most > count) upper = smaller(upper, values[i]);
  }
  return count ? (lower + upper) / 2 : 0;
}

// `named` has an entry for each bucket, and `readings` has `pass_trials` for each bucket of a trial.
UNSKETCH_FN void median_pass(const Team& team, Pursuit& pursuit, const MedianPasses& plan, int pass,
                             int sought, Index* named, Real* readings) {
  const HashMatrix& matrix = pursuit.matrix;
  const int begin = plan.first_pass_trial + pass * plan.pass_trials, end = begin + plan.pass_trials;
  const int first = matrix.first_buckets[begin], buckets = buckets_in(matrix, begin);
  team.each(buckets * plan.pass_trials, [&](int i) {
    named[first + i] = dominant_position(pursuit, pursuit.table, begin + i / buckets, first + i);
  });
  int found = 0;
  for (int naming = begin; naming < end; ++naming) {
    const auto elect = [&](int i) {
      const Index index = named[matrix.first_buckets[naming] + i];
      if (index < 0) return Candidate{};
      Real* values = readings + i * plan.pass_trials;
      int votes = 0, read = 0;
      for (int trial = begin; trial < end; ++trial) {
        const Slot slot = locate(matrix, trial, index);
        if (named[slot.bucket] == index && trial < naming) return Candidate{};  // counted already
        votes += named[slot.bucket] == index;
        const Real rows = pursuit.table.row_count(slot.bucket);
        if (rows > 0) values[read++] = lane_sum(pursuit.table.product(slot, index)) / rows;
      }
      return votes >= plan.quorum ? Candidate{index, median(values, read)} : Candidate{};
    };
    found = pursuit.collect(team, buckets, elect, found);
  }
  if (found > sought) {
    Real* sizes = readings;
    team.each(found, [&](int i) { sizes[i] = magnitude(pursuit.found_values[i]); });
    team.each(found, [&](int i) { named[i] = rank_of(sizes, pursuit.found_indices, found, i); });
    found = pursuit.collect(team, found, [&](int i) {
      return named[i] < sought ? Candidate{pursuit.found_indices[i], pursuit.found_values[i]} : Candidate{};
    });
  }
  pursuit.merge_found(team, found);
}

// Ordering by counting. It is quadratic, but has no branches or barriers, so it beats a sort at the
// sizes of spike lists on both targets.
#pragma once
#include "../team/team.h"

// How many of `sizes` come before entry `i`: larger ones first, then the smaller of `ties`.
UNSKETCH_FN int rank_of(const Real* sizes, const Index* ties, int count, int i) {
  const Real size = sizes[i];
  int above = 0, level = 0;
  for (int j = 0; j < count; j += kLanes) {
    const Pack others = load_first(sizes + j, count - j);
    const unsigned inside = count - j < kLanes ? (1u << (count - j)) - 1 : ~0u;
    above += count_ones(greater_bits(others, splat(size)) & inside);
    level += count_ones(greater_bits(splat(size), others) & inside);
  }
  if (above + level == count - 1) return above;
  const Index tie = ties[i];
  for (int j = 0; j < count; ++j) above += (sizes[j] == size) & (ties[j] < tie);
  return above;
}

// The start of every encoder: a batch of sparse signals (gpu_kernels/spike_lists.py).
#pragma once
#include "../team/team.h"

struct SpikeLists {
  const Index* ranges;  // each item's first spike and the one past its last
  const Index* spike_indices;
  const Real* spike_values;  // re, im pairs for complex values
  Real* sketches;
  int measurement_count;
  int complex_values;
};

struct SpikeList {
  int count;
  const Index* indices;
  const Real* values;
  Real* sketch;
};

UNSKETCH_FN SpikeList spike_list(const SpikeLists& lists, Index item) {
  const Index first = lists.ranges[2 * item];
  return {int(lists.ranges[2 * item + 1] - first), lists.spike_indices + first,
          lists.spike_values + first * (lists.complex_values ? 2 : 1),
          lists.sketches + item * lists.measurement_count};
}

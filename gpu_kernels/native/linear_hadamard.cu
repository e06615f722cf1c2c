// Walsh–Hadamard transforms of rows in memory, in place. A long row takes two launches, so that even one
// picture keeps a whole device busy: within its segments, then across them.
#include "team/walsh_hadamard.h"

struct HadamardRows {
  Real* rows;
  int log_segment;
  int log_segments;  // in a row
};

struct SegmentWork {
  Real* segment;
  UNSKETCH_FN SegmentWork(const HadamardRows& arguments, Arena& arena)
      : segment(arena.take<Real>(1 << arguments.log_segment)) {}
};

UNSKETCH_FN void hadamard_within(const Team& team, const HadamardRows& arguments, SegmentWork& work,
                                 Index item) {
  const int size = 1 << arguments.log_segment;
  Real* values = arguments.rows + item * size;
  walsh_hadamard(
      team, arguments.log_segment, work.segment, [&](int i) { return load_first(values + i, size - i); },
      [&](int i, Pack pack) { store(size < kLanes ? work.segment : values + i, pack); });
  if (size < kLanes) team.each(size, [&](int i) { values[i] = work.segment[i]; });
}

// An item is the same 2^kLogStrip entries of every segment of a row. bases.py has the same number.
constexpr int kLogStrip = 7;

struct NoWork {
  UNSKETCH_FN NoWork(const HadamardRows&, Arena&) {}
};

UNSKETCH_FN void hadamard_across(const Team& team, const HadamardRows& arguments, NoWork&, Index item) {
  const int log_strips = arguments.log_segment - kLogStrip, size = 1 << (arguments.log_segments + kLogStrip);
  Real* strip = arguments.rows + ((item >> log_strips) << (arguments.log_segment + arguments.log_segments)) +
                ((item & ((1 << log_strips) - 1)) << kLogStrip);
  const auto at = [&](int i) {
    return strip + ((i >> kLogStrip) << arguments.log_segment) + (i & ((1 << kLogStrip) - 1));
  };
  const auto read = [&](int i) { return load(at(i)); };
  const auto write = [&](int i, Pack pack) { store(at(i), pack); };
  int stride = 1 << kLogStrip;
  for (; 4 * stride <= size; stride *= 4) hadamard_pass<2>(team, size, stride, read, write);
  if (stride < size) hadamard_pass<1>(team, size, stride, read, write);
}

UNSKETCH_KERNEL(hadamard_within, HadamardRows, SegmentWork)
UNSKETCH_KERNEL(hadamard_across, HadamardRows, NoWork)

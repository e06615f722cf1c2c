// Primitives for transforms, in which kSpan neighbouring entries work together: a SIMD register, or a warp.
// The first two belong in the callback of an each_pack whose count is a multiple of kSpan.
//
//   exchange<step>(pack)              each entry i gets the value of entry i ^ step, for step < kSpan
//   lane_signs<step>()                −1 where i & step, else 1
//   load_shifted(values, i, shift)    the pack at entry i of the array x ↦ values[x ^ shift]
//   select_by(plane, i, ones, zeros)  the pack at entry i, chosen by a plane: an array with a bit an entry
//   negate_by(plane, i, pack)         the pack at entry i, negated where the plane's bit is set
//   store_bits(plane, i, bits)        stores a BitsPack as the RealBits of a plane, from number i on
//   scatter_add_one(p, value)         scatter_add of one Real
#pragma once
#include "team.h"

#if defined(__CUDACC_RTC__)
#include "cuda_lanes.h"
#else
#include "cpu_lanes.h"
#endif

constexpr int kSpan = 1 << kLogSpan;

// The butterflies between entries i and i ^ step: their sum in the lower, their difference in the upper.
template <int kStep>
UNSKETCH_FN Pack lane_butterfly(Pack pack) {
  return pack * lane_signs<kStep>() + exchange<kStep>(pack);
}

// The primitives of lanes.h on CUDA, where the lanes that work together are the threads of a warp.
#pragma once

constexpr int kLogSpan = 5;

template <int kStep>
UNSKETCH_FN Pack exchange(Pack pack) {
  return __shfl_xor_sync(kWholeWarp, pack, kStep);
}

template <int kStep>
UNSKETCH_FN Pack lane_signs() {
  return threadIdx.x & kStep ? Real(-1) : Real(1);
}

UNSKETCH_FN Pack load_shifted(const Real* values, int i, int shift) { return values[i ^ shift]; }

UNSKETCH_FN bool plane_bit(const Word* plane, unsigned i) {
  return reinterpret_cast<const unsigned*>(plane)[i / 32] >> i % 32 & 1;
}
UNSKETCH_FN Pack select_by(const Word* plane, int i, Pack ones, Pack zeros) {
  return plane_bit(plane, i) ? ones : zeros;
}
UNSKETCH_FN Pack negate_by(const Word* plane, int i, Pack pack) { return plane_bit(plane, i) ? -pack : pack; }

UNSKETCH_FN void store_bits(Word* plane, int i, BitsPack bits) {
  reinterpret_cast<RealBits*>(plane)[i] = bits;
}

UNSKETCH_FN void scatter_add_one(Real* to, Real value) { atomicAdd(to, value); }

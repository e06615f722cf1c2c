// The primitives of lanes.h on the CPU, where the lanes that work together are those of one Pack.
#pragma once

constexpr int kLogSpan = kLanes == 16 ? 4 : kLanes == 8 ? 3 : kLanes == 4 ? 2 : 1;

UNSKETCH_FN Pack exchange_by(Pack pack, int step) {
#if defined(__clang__)
  Pack partners;
  for (int lane = 0; lane < kLanes; ++lane) partners[lane] = pack[lane ^ step];
  return partners;
#else
  return __builtin_shuffle(pack, lane_numbers() ^ RealBits(step));
#endif
}

template <int kStep>
UNSKETCH_FN Pack exchange(Pack pack) {
  return exchange_by(pack, kStep);
}

UNSKETCH_FN Pack load_shifted(const Real* values, int i, int shift) {
  return exchange_by(load(values + (i ^ (shift & -kLanes))), shift & (kLanes - 1));
}

template <int kStep>
UNSKETCH_FN Pack lane_signs() {
  return (lane_numbers() & kStep) != 0 ? splat(-1) : splat(1);
}

#if defined(__AVX512F__)
// A mask register is loaded straight from memory, which leaves the vector units free.
UNSKETCH_FN unsigned plane_mask(const Word* plane, unsigned i) {
  typedef unsigned short __attribute__((may_alias)) Sixteen;
  return kSingle ? reinterpret_cast<const Sixteen*>(plane)[i / 16]
                 : reinterpret_cast<const Byte*>(plane)[i / 8];
}
UNSKETCH_FN Pack select_by(const Word* plane, int i, Pack ones, Pack zeros) {
  return select_bits(plane_mask(plane, i), ones, zeros);
}
UNSKETCH_FN Pack negate_by(const Word* plane, int i, Pack pack) {
  const unsigned mask = plane_mask(plane, i);
  return kSingle ? Pack(_mm512_mask_xor_ps(__m512(pack), mask, __m512(pack), __m512(splat(-0.0))))
                 : Pack(_mm512_mask_xor_pd(__m512d(pack), mask, __m512d(pack), __m512d(splat(-0.0))));
}
#elif defined(__AVX2__)
// One broadcast and one shift bring each lane's bit to the top, where blends and signs look for it.
UNSKETCH_FN BitsPack plane_tops(const Word* plane, unsigned i) {
  typedef RealBits __attribute__((may_alias)) Piece;
  const RealBits piece = reinterpret_cast<const Piece*>(plane)[i / kRealWidth];
  return (BitsPack{} + piece) << (RealBits(kRealWidth - 1 - i % kRealWidth) - lane_numbers());
}
UNSKETCH_FN Pack select_by(const Word* plane, int i, Pack ones, Pack zeros) {
  const BitsPack tops = plane_tops(plane, i);
  return kSingle ? Pack(_mm256_blendv_ps(__m256(zeros), __m256(ones), __m256(tops)))
                 : Pack(_mm256_blendv_pd(__m256d(zeros), __m256d(ones), __m256d(tops)));
}
UNSKETCH_FN Pack negate_by(const Word* plane, int i, Pack pack) {
  return flip_sign(pack, plane_tops(plane, i));
}
#else
UNSKETCH_FN Pack select_by(const Word* plane, int i, Pack ones, Pack zeros) {
  return select_bits(plane[unsigned(i) / 64] >> unsigned(i) % 64, ones, zeros);
}
UNSKETCH_FN Pack negate_by(const Word* plane, int i, Pack pack) { return select_by(plane, i, -pack, pack); }
#endif

UNSKETCH_FN void store_bits(Word* plane, int i, BitsPack bits) {
  memcpy(reinterpret_cast<RealBits*>(plane) + i, &bits, sizeof bits);
}

UNSKETCH_FN void scatter_add_one(Real* to, Real value) { *to += value; }

// Packs of pairs of 16-bit integers, as many pairs as a Pack has lanes. They take half the memory of
// floats, and x86 multiplies and adds both halves in one instruction.
//
//   rounded(pack)                the nearest integers, in the low 16 bits, which they must fit
//   pair_up(low, high)           the low 16 bits of each, side by side
//   pair_products(pairs, pair)   low × low + high × high, in each lane
#pragma once
#include "team.h"

#if defined(__CUDACC_RTC__)
using IntPack = int;
using UnsignedPack = unsigned;
UNSKETCH_FN IntPack load(const int* from) { return *from; }
UNSKETCH_FN void store(int* to, IntPack pack) { *to = pack; }
UNSKETCH_FN IntPack low_bits(Pack pack) { return int(bits_of(pack)); }
UNSKETCH_FN Pack to_real(IntPack pack) { return Real(pack); }
#else
using IntPack = VectorOf<int, 4 * kLanes>::Type;
using UnsignedPack = VectorOf<unsigned, 4 * kLanes>::Type;
UNSKETCH_FN IntPack load(const int* from) { return *reinterpret_cast<const IntPack*>(from); }
UNSKETCH_FN void store(int* to, IntPack pack) { *reinterpret_cast<IntPack*>(to) = pack; }
UNSKETCH_FN IntPack low_bits(Pack pack) { return __builtin_convertvector(BitsPack(pack), IntPack); }
UNSKETCH_FN Pack to_real(IntPack pack) { return __builtin_convertvector(pack, Pack); }
#endif

// Adding this leaves a small number's nearest integer in the last bits of the sum.
constexpr Real kRounder = Real(1.5) / kEpsilon;
UNSKETCH_FN IntPack rounded(Pack pack) { return low_bits(pack + kRounder); }
UNSKETCH_FN int pair_of(int low, int high) { return int((unsigned(low) & 0xffff) | unsigned(high) << 16); }
UNSKETCH_FN IntPack pair_up(IntPack low, IntPack high) {
  return IntPack((UnsignedPack(low) & 0xffff) | UnsignedPack(high) << 16);
}

template <class Ints>
UNSKETCH_FN Ints pair_products(Ints pairs, int pair) {
#if defined(__SSE2__) && !defined(__CUDACC_RTC__)
#if defined(__AVX512F__)
  if constexpr (sizeof(Ints) == 64) return Ints(_mm512_madd_epi16(__m512i(pairs), _mm512_set1_epi32(pair)));
#endif
#if defined(__AVX2__)
  if constexpr (sizeof(Ints) == 32) return Ints(_mm256_madd_epi16(__m256i(pairs), _mm256_set1_epi32(pair)));
#endif
  if constexpr (sizeof(Ints) == 16) return Ints(_mm_madd_epi16(__m128i(pairs), _mm_set1_epi32(pair)));
#endif
  return (Ints(UnsignedPack(pairs) << 16) >> 16) * int(short(pair)) + (pairs >> 16) * (pair >> 16);
}

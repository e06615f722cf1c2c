// The columns of the Kerdock, Delsarte–Goethals and BCH matrices: chirp × 2^m + tone is the column number.
//
// An entry is i^q, so a column is two bit planes: the low and the high bit of q. A chirp's q is the sum
// modulo 4 of one generator for each bit of its number, and a tone adds twice a Walsh function.
#pragma once
#include "columns.h"

// Made by gpu_kernels/codes/binary_code.py.
struct BinaryCode {
  // [digit][its value][low, high][word]: the sums of each kDigitBits generators. One more word than the
  // rows need holds the sum of their matrices' diagonals, and zeros fill up the last pack.
  const Word* digit_planes;
  int digits;
  int log_rows;
  int tone_origin;  // the row at which every tone is +1
};

constexpr int kDigitBits = 5;

// A number modulo 4 for each bit.
template <class Bits>
struct Exponents {
  Bits low;
  Bits high;

  UNSKETCH_FN void add(Bits other_low, Bits other_high) {
    high ^= other_high ^ (low & other_low);
    low ^= other_low;
  }
};

// The words of a plane in digit_planes.
UNSKETCH_FN int table_words(int rows) { return round_up(padded_rows(rows) / 64 + 1, kAlignment / 8); }

// The sum of a chirp's generators, in the piece that `read` takes of a plane.
template <class Read>
UNSKETCH_FN auto generator_sum(const BinaryCode& code, int rows, Word chirp, Read read) {
  const int words = table_words(rows);
  Exponents<decltype(read(code.digit_planes))> sum{};
  UNSKETCH_ROLLED
  for (int digit = 0; digit < code.digits; ++digit, chirp >>= kDigitBits) {
    const Word* low =
        code.digit_planes + ((digit << kDigitBits) + int(chirp % (1 << kDigitBits))) * 2 * words;
    sum.add(read(low), read(low + words));
  }
  return sum;
}

// The matrices add modulo 2 but their generators modulo 4. The carries on the diagonal are a tone.
UNSKETCH_FN int carried_tone(const BinaryCode& code, Word chirp) {
  const int rows = 1 << code.log_rows;
  return int(generator_sum(code, rows, chirp, [=](const Word* plane) {
               return plane[padded_rows(rows) / 64];
             }).high);
}

struct BinaryColumns {
  const BinaryCode& code;
  int rows;
  int padded;
  int words;
  Word* present;  // of the real parts, of the imaginary parts, and of the latest atom's nonzero parts

  UNSKETCH_FN BinaryColumns(const BinaryCode& binary_code, Arena& arena, int atoms)
      : code(binary_code),
        rows(1 << code.log_rows),
        padded(padded_rows(rows)),
        words(padded / 64),
        present(arena.take<Word>(3 * words + Index(atoms) * (2 * words + 1))) {}

  // Low, then high. The stride is odd, so that threads reading an atom each meet different banks.
  UNSKETCH_FN Word* planes(int atom) const { return present + (3 * words + atom * (2 * words + 1)); }

  template <class Crew>
  UNSKETCH_FN void set(const Crew& crew, int atom, Index index, bool turned) const {
    const Word chirp = Word(index) >> code.log_rows;
    const int tone = (int(index) & (rows - 1)) ^ carried_tone(code, chirp);
    Word walsh = -Word(count_ones(tone & code.tone_origin) & 1);
    // 0xaaaa…, 0xcccc…, 0xf0f0…: the places in a word that have this bit.
    for (int bit = 0; bit < 6; ++bit)
      walsh ^= -Word(tone >> bit & 1) & ~(~Word(0) / ((Word(1) << (1 << bit)) + 1));
    Word* low = planes(atom);
    crew.each(words, [&](int word) {
      auto sum = generator_sum(code, rows, chirp, [=](const Word* plane) { return plane[word]; });
      sum.add(-Word(turned), walsh ^ -Word(count_ones(tone >> 6 & word) & 1));
      low[word] = sum.low;
      low[words + word] = sum.high;
    });
  }

  UNSKETCH_FN void add_to(ComplexPack& sum, int atom, int i, Real weight) const {
    const Word* low = planes(atom);
    const Pack term = negate_by(low + words, i, splat(weight));
    sum.re = select_by(low, i, sum.re, sum.re + term);
    sum.im = select_by(low, i, sum.im + term, sum.im);
  }

  UNSKETCH_FN Pack times(int atom, int i, ComplexPack entries) const {
    const Word* low = planes(atom);
    return negate_by(low + words, i, select_by(low, i, entries.im, entries.re));
  }

  UNSKETCH_FN void skip_lost(const Team& team, const Real* measured) const {
    team.each_group(2 * words, [&](const Group& group, int word) {
      const Word bits = group.sum(64 / kLanes, [&](int pack) {
        const Pack values = load(measured + 64 * word + pack * kLanes);
        return Word(greater_bits(magnitude(values), splat(-1))) << pack * kLanes;
      });
      group.one([&] { present[word] = bits; });
    });
  }

  // Two entries contribute if both are real or both imaginary: 1 for equal signs, else −1.
  UNSKETCH_FN void products(const Team& team, int atom, Real* out) const {
    const Word* own = planes(atom);
    Word* seen = present + 2 * words;
    team.each(words, [&](int word) {
      seen[word] = (present[word] & ~own[word]) | (present[words + word] & own[word]);
    });
    team.each(atom + 1, [&](int j) {
      const Word* other = planes(j);
      int shared = 0, opposite = 0;
      UNSKETCH_ROLLED
      for (int word = 0; word < words; ++word) {
        const Word both = seen[word] & ~(own[word] ^ other[word]);
        shared += count_ones(both);
        opposite += count_ones(both & (own[words + word] ^ other[words + word]));
      }
      out[j] = Real(shared - 2 * opposite);
    });
  }

  UNSKETCH_FN void move(const Team& team, int from, int to) const {
    team.each(2 * words, [&](int word) { planes(to)[word] = planes(from)[word]; });
  }
};

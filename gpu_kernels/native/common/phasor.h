// Sine and cosine of an integer phase, in which a full turn is 2^kRealWidth. Reducing the angle in
// integers loses nothing, however large frequency × index was.
#pragma once
#include "../team/team.h"

struct Phasor {
  Pack cosine;
  Pack sine;
};

// 1 − x²/((p+1)(p+2)) + …: the cosine for p = 0, and sine / x for p = 1. For |x| ≤ π/4 the first term
// left out is below 3e-8 after 5 terms, and below 3e-18 after 9.
template <int kPower, int kTerms = kSingle ? 5 : 9>
UNSKETCH_FN Pack taylor_series(Pack x_squared, Real coefficient = 1) {
  if constexpr (kTerms == 1) {
    return splat(coefficient);
  } else {
    const Real next = -coefficient / ((kPower + 1) * (kPower + 2));
    return coefficient + x_squared * taylor_series<kPower + 2, kTerms - 1>(x_squared, next);
  }
}

UNSKETCH_FN Phasor phasor(BitsPack phase) {
  constexpr RealBits kQuarter = RealBits(1) << (kRealWidth - 2);
  constexpr Real kRadians = Real(1.5707963267948966 / kQuarter);
  const BitsPack quadrant = (phase + kQuarter / 2) & ~(kQuarter - 1);
  const Pack x = signed_to_real(phase - quadrant) * kRadians;
  const Pack cosine = taylor_series<0>(x * x), sine = x * taylor_series<1>(x * x);
  const auto odd = (quadrant & kQuarter) != 0;
  return {flip_sign(odd ? sine : cosine, quadrant + kQuarter), flip_sign(odd ? cosine : sine, quadrant)};
}

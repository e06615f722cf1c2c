// A spike too weak to read from one bucket leaves the same pattern in one bucket of every trial. Adding
// those buckets up, found by correlation, makes it readable.
#pragma once
#include "pursuit.h"

// Among more buckets a trial, chance matches drown the true one, and the search is quadratic.
constexpr int kMostPooledBuckets = 256;

// Puts in `pooled` the sum of a bucket and its best match in each other trial that has a clear one.
UNSKETCH_FN void pool_partners(const Pursuit& pursuit, int naming, int bucket, const Real* energies,
                               const Table& pooled) {
  const HashMatrix& matrix = pursuit.matrix;
  const Table& table = pursuit.table;
  const auto add = [&](bool kept, int partner, Real sign) {
    for (int bit = 0; bit < table.bits; bit += kLanes) {
      const Pack added =
          select_bits(table.known[bucket] >> bit, table.differences(partner, bit) * sign, splat(0));
      store(pooled.rows + bucket * table.stride + bit,
            kept ? pooled.differences(bucket, bit) + added : added);
    }
    pooled.totals[bucket] = (kept ? pooled.totals[bucket] : 0) + table.totals[partner] * sign;
  };
  add(false, bucket, 1);
  for (int trial = 0; trial < matrix.trials; ++trial) {
    if (trial == naming) continue;
    // By chance the squared correlation is about 1 / rows; a clear match has six times that.
    Real best = Real(6) * lane_sum(pooled.energy(bucket)) / (table.bits + 1), sign = 0;
    int partner = bucket;
    for (int other = matrix.first_buckets[trial]; other < matrix.first_buckets[trial + 1]; ++other) {
      Pack products = select_bits(1, splat(pooled.totals[bucket] * table.totals[other]), splat(0));
      for (int bit = 0; bit < table.bits; bit += kLanes)
        products += pooled.differences(bucket, bit) * table.differences(other, bit);
      const Real product = lane_sum(products);
      if (squared(product) <= best * energies[other]) continue;
      best = squared(product) / energies[other];
      sign = flip_sign(Real(1), bits_of(product));
      partner = other;
    }
    add(true, partner, sign);
  }
}

// Reverses a row through shared memory, with a choice of mistakes for the emulator to find.
#include "../../gpu_kernels/native/team/team.h"

// The same order as MISTAKES in test_emulator.py.
enum Mistake {
  kNone,
  kNoBarrier,
  kShuffleForBarrier,
  kBlocksShareOutput,
  kPastOutput,
  kPastWorkspaceArray,
  kOverflow,
  kSkippedBarrier,
  kTwoBarriers,
  kSkippedShuffle,
  kUninitialised,
};

struct ReverseArguments {
  const Real* rows;
  Real* reversed;
  int width;
  int mistake;
};

struct ReverseWork {
  Real* row;
  Real* neighbour;
  UNSKETCH_FN ReverseWork(const ReverseArguments& arguments, Arena& arena)
      : row(arena.take<Real>(arguments.width)), neighbour(arena.take<Real>(arguments.width)) {}
};

UNSKETCH_FN void reverse(const Team& team, const ReverseArguments& arguments, ReverseWork& work, Index item) {
  const int width = arguments.width, mistake = arguments.mistake, rank = team.rank();
  if (mistake != kUninitialised) {
    for (int i = rank; i < width; i += Team::kSize)
      work.row[i + (mistake == kPastWorkspaceArray)] = arguments.rows[item * width + i];
  }
  if (mistake == kShuffleForBarrier || (mistake == kSkippedShuffle && rank != 5)) {
    __shfl_xor_sync(kWholeWarp, rank, 1);
  } else if (mistake == kTwoBarriers && rank < kWarp) {
    __syncthreads();
  } else if (mistake == kSkippedBarrier && rank >= kWarp) {
    return;
  } else if (mistake != kNoBarrier) {
    __syncthreads();
  }
  Real* out =
      arguments.reversed + (mistake == kBlocksShareOutput ? 0 : item * width) + (mistake == kPastOutput);
  const int far_offset = mistake == kOverflow ? width << 24 : 0;
  team.each(width, [&](int i) { out[i] = work.row[width - 1 - i] + Real(far_offset * width); });
}

UNSKETCH_KERNEL(reverse, ReverseArguments, ReverseWork)

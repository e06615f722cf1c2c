// One way to shortlist chirps. gpu_kernels/codes/plan.py has the same layout and numbers.
#pragma once
#include "../team/team.h"

enum Method { kSweep, kVote, kDescend };

struct Stage {
  int method;
  int shifts;  // how many vote
  int chirps;  // how many are shortlisted
};

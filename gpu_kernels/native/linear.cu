// The kernels of the solvers in gpu_kernels/linear.
#include "linear/basis_pursuit.h"
#include "linear/exhaustive.h"
#include "linear/omp.h"
#include "linear/omp_step.h"
#include "linear/open.h"

UNSKETCH_KERNEL(open_sketch, Opening, NoWork)
UNSKETCH_KERNEL(omp_real, Omp, OmpWork)
UNSKETCH_KERNEL(omp_complex, Omp, OmpWork)
UNSKETCH_KERNEL(omp_step, OmpStep, OmpStepWork)
UNSKETCH_KERNEL(shrink, Shrinking, NoWork)
UNSKETCH_KERNEL(lift, Lifting, NoWork)
UNSKETCH_KERNEL(try_supports, Supports, SupportWork)

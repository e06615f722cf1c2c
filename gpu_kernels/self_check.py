"""Known-answer checks: a back end must get these right before it is trusted with other sketches."""

import numpy as np

from ..schemas.descriptors import parse_descriptor
from ..schemas.errors import BackendError
from ..schemas.options import Options
from .backends import Backend
from .registry import make_plan


def check_backend(backend: Backend) -> None:
    plan = make_plan(parse_descriptor({"scheme": "hhs", "length": 256, "sparsity": 3, "seed": 1}), backend)
    result = plan.reconstruct(plan.encode([([200, 5], [4.0, -2.0])]), Options())[0]
    if result.indices.tolist() != [200, 5] or not np.allclose(result.values, [4, -2]):
        raise BackendError("hhs gave a wrong answer")

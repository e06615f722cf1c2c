"""Compares the results of two back ends."""

import pytest


def assert_same_results(results, wanted, *, value_error):
    """Spikes of nearly equal size may come in either order."""
    for result, expected in zip(results, wanted, strict=True):
        assert result.status == expected.status
        assert dict(zip(result.indices, result.values, strict=True)) == pytest.approx(
            dict(zip(expected.indices, expected.values, strict=True)), abs=value_error
        )
        assert (result.residual or 0) == pytest.approx(expected.residual or 0, rel=1e-2, abs=2e-6)

"""Matrices with no decoder of their own, and the general solvers that serve them all."""

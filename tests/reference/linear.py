"""The matrices and solvers of docs/schemes and docs/solvers.md, written for clarity."""

import itertools
import math

import numpy as np
from scipy.linalg import hadamard
from scipy.optimize import linprog

from tests.reference.hashing import word


def sampled_rows(length, rows, seed):
    others = sorted(range(1, length), key=lambda index: word(seed, 0, index))
    return sorted([0, *others[: rows - 1]])


def gaussian_entry(seed, rows, row, column):
    first, second = word(seed, row, 2 * column), word(seed, row, 2 * column + 1)
    heads = first.bit_count() + (second >> 32).bit_count()
    whole = 65536 * (heads - 48) + (second >> 16 & 65535) + (second & 65535) - 65535
    return whole / (65536 * math.sqrt(145 * rows / 6))


def bernoulli_entry(seed, rows, row, column):
    return (-1 if word(seed, row, column // 64) >> column % 64 & 1 else 1) / math.sqrt(rows)


def _square(descriptor, side):
    if descriptor["scheme"] == "partial-fourier":
        sign = 1 if descriptor.get("direction") == "inverse" else -1
        return np.exp(sign * 2j * np.pi * np.outer(range(side), range(side)) / side) / math.sqrt(side)
    rows = hadamard(side)
    changes = (np.diff(rows) != 0).sum(axis=1)
    return rows[np.argsort(changes)] if descriptor.get("ordering") == "sequency" else rows


def matrix(descriptor):
    shape = descriptor.get("shape") or [descriptor["length"]]
    length, rows, seed = math.prod(shape), descriptor.get("rows"), descriptor.get("seed")
    if entry := {"gaussian": gaussian_entry, "bernoulli": bernoulli_entry}.get(descriptor["scheme"]):
        return np.array([[entry(seed, rows, row, column) for column in range(length)] for row in range(rows)])
    squares = [_square(descriptor, side) for side in shape]
    square = np.kron(*squares) if len(shape) == 2 else squares[0]
    return square[descriptor["indices"] if seed is None else sampled_rows(length, rows, seed)]


def fit(matrix, sketch, support):
    signal = np.zeros(matrix.shape[1], np.result_type(matrix, sketch))
    signal[list(support)] = np.linalg.lstsq(matrix[:, list(support)], sketch)[0]
    return signal


def omp(matrix, sketch, sparsity):
    norms, support, residual = np.linalg.norm(matrix, axis=0), [], sketch
    for _ in range(sparsity):
        support.append(np.argmax(abs(matrix.conj().T @ residual) / norms))
        residual = sketch - matrix @ (signal := fit(matrix, sketch, support))
    return signal


def exhaustive(matrix, sketch, sparsity):
    fits = (fit(matrix, sketch, each) for each in itertools.combinations(range(matrix.shape[1]), sparsity))
    return min(fits, key=lambda signal: np.linalg.norm(sketch - matrix @ signal))


def least_l1_norm(matrix, sketch):
    """By HiGHS."""
    return linprog(np.ones(2 * matrix.shape[1]), A_eq=np.hstack([matrix, -matrix]), b_eq=sketch).fun

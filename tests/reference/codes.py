"""The four code matrices, from their pages in docs/schemes, and a plain pursuit on the dense matrix."""

import numpy as np

POLYNOMIALS = {3: 0xB, 4: 0x13, 5: 0x25, 6: 0x43, 7: 0x83, 8: 0x11D, 9: 0x211, 10: 0x409, 11: 0x805}
POLYNOMIALS |= {12: 0x1053, 13: 0x201B, 14: 0x4443, 15: 0x8003}


def multiply(a, b, m):
    product = 0
    for bit in range(m):
        product = product ^ a * (b >> bit & 1)
        a = a << 1 ^ POLYNOMIALS[m] * (a >> (m - 1))
    return product


def power(a, exponent, m):
    result = 1
    for _ in range(exponent):
        result = multiply(result, a, m)
    return result


def trace(a, m):
    total = 0
    for _ in range(m):
        total, a = total ^ a, multiply(a, a, m)
    return total


def bits(numbers, m):
    return np.asarray(numbers)[..., None] >> np.arange(m) & 1


def digits(index, m, count):
    return [int(index) >> (m * place) & (2**m - 1) for place in range(count)]


def symmetric_matrix(t, m):
    """P of the Delsarte–Goethals set, for the field elements t_0 … t_r."""
    x, y = 2 ** np.arange(m)[:, None], 2 ** np.arange(m)
    total = multiply(t[0], multiply(x, y, m), m)
    for j in range(1, len(t)):
        total ^= multiply(t[j], multiply(x, power(y, 2**j, m), m) ^ multiply(power(x, 2**j, m), y, m), m)
    return trace(total, m)


def delsarte_goethals_column(index, m, r):
    b, *t = digits(index, m, r + 2)
    matrix, x = symmetric_matrix(t, m), bits(np.arange(2**m), m)
    q = matrix.trace() + 2 * bits(b, m).sum() + (x @ matrix * x).sum(axis=1) + 2 * x @ bits(b, m)
    return np.array([1, 1j, -1, -1j])[q % 4] / np.sqrt(2**m)


def bch_column(index, m, t):
    b, *a = digits(index, m, t)
    x = np.arange(2**m)
    word = bits(x, m) @ bits(b, m)
    for j, coefficient in enumerate(a, start=1):
        word += trace(multiply(coefficient, power(x, 2 * j + 1, m), m), m)
    return (-1.0) ** (word + word[1] + word[2]) / np.sqrt(2**m)


def chirp_column(index, p):
    tone, rate = divmod(int(index), p)
    x = np.arange(p)
    return np.exp(2j * np.pi * ((rate + tone * x + rate * x * x) % p) / p) / np.sqrt(p)


def column(descriptor, index):
    if descriptor["scheme"] == "chirp":
        return chirp_column(index, descriptor["p"])
    if descriptor["scheme"] == "bch":
        return bch_column(index, descriptor["m"], descriptor["t"])
    return delsarte_goethals_column(index, descriptor["m"], descriptor.get("r", 0))


def columns(descriptor, indices):
    return np.stack([column(descriptor, index) for index in indices], axis=1)


def as_sketch(descriptor, measurements):
    """Interleaves re and im along the first axis, unless the measurements are real."""
    if descriptor["scheme"] == "bch" and descriptor.get("values") != "complex":
        return measurements
    return np.stack([measurements.real, measurements.imag], axis=1).reshape(-1, *measurements.shape[1:])


def encode(descriptor, indices, values):
    return as_sketch(descriptor, columns(descriptor, indices) @ values)


def decode(matrix, sketch, sparsity):
    """Real spikes by orthogonal matching pursuit on a matrix of real rows, with the wrong picks dropped."""
    matrix, sketch = matrix[~np.isnan(sketch)], sketch[~np.isnan(sketch)]
    support, residual = [], sketch
    while np.linalg.norm(residual) > 1e-6 * np.linalg.norm(sketch) and len(support) < 2 * sparsity:
        support.append(np.argmax(np.abs(residual @ matrix)))
        values = np.linalg.lstsq(matrix[:, support], sketch)[0]
        residual = sketch - matrix[:, support] @ values
    kept = np.abs(values) > 1e-6 * np.abs(values).max()
    return np.array(support)[kept], values[kept]

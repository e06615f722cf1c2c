"""Runs the CUDA branch of the kernels on the host, behind a stand-in for CuPy. See docs/cuda.md."""

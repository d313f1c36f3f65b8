# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Linear recursions over time, for simulated paths and responses.

An argument whose leading axis has length one is shared by all members.
"""

from cpython.exc cimport PyErr_CheckSignals

import numpy as np

cdef enum:
    WORK_BETWEEN_CHECKS = 50_000_000


cdef inline int spend(Py_ssize_t* budget, Py_ssize_t work) except -1 nogil:
    budget[0] -= work
    if budget[0] < 0:
        budget[0] = WORK_BETWEEN_CHECKS
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef double even = 0, odd = 0
    cdef Py_ssize_t i
    for i in range(0, n - 1, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    if n & 1:
        even += a[n - 1] * b[n - 1]
    return even + odd


cdef int check(const Py_ssize_t* shape, Py_ssize_t members, Py_ssize_t rows, Py_ssize_t columns) except -1:
    if shape[0] not in (1, members) or shape[1] != rows or shape[2] != columns:
        raise ValueError(f"an array has the wrong shape: ({members}, {rows}, {columns}) is needed")
    return 0


def state_path(
    const double[:, :, ::1] A,
    const double[:, :, ::1] B,
    const double[:, :, ::1] Z,
    const double[:, :, ::1] start,
    const double[:, :, ::1] inputs,
    double[:, :, ::1] out,
):
    """Write Z x(t) to `out`, where x(t) = A x(t - 1) + B inputs(t) and x(-1) = start."""
    cdef Py_ssize_t K = out.shape[0], T = out.shape[1], p = out.shape[2], n = A.shape[1], s = B.shape[2]
    cdef Py_ssize_t k, t, i, budget = WORK_BETWEEN_CHECKS
    check(A.shape, K, n, n)
    check(B.shape, K, n, s)
    check(Z.shape, K, p, n)
    check(start.shape, K, 1, n)
    check(inputs.shape, K, T, s)
    cdef double[:, ::1] x = np.empty((2, n))
    cdef const double *a
    cdef const double *b
    cdef const double *z
    cdef const double *u
    with nogil:
        for k in range(K):
            a, b, z = &A[k % A.shape[0], 0, 0], &B[k % B.shape[0], 0, 0], &Z[k % Z.shape[0], 0, 0]
            u = &inputs[k % inputs.shape[0], 0, 0]
            for i in range(n):
                x[1, i] = start[k % start.shape[0], 0, i]
            for t in range(T):
                for i in range(n):
                    x[t & 1, i] = dot(a + i * n, &x[1 - (t & 1), 0], n) + dot(b + i * s, u + t * s, s)
                for i in range(p):
                    out[k, t, i] = dot(z + i * n, &x[t & 1, 0], n)
                spend(&budget, n * (n + s + p))


def autoregress(const double[:, :, ::1] ar, double[:, :, ::1] u):
    """Add ar[0] u(t - m) + ... + ar[m - 1] u(t - 1) to u(t), from t = m on, in each row of each member."""
    cdef Py_ssize_t m = ar.shape[2], k, i, t, budget = WORK_BETWEEN_CHECKS
    check(ar.shape, u.shape[0], 1, m)
    with nogil:
        for k in range(u.shape[0]):
            for i in range(u.shape[1]):
                for t in range(m, u.shape[2]):
                    u[k, i, t] += dot(&ar[k % ar.shape[0], 0, 0], &u[k, i, t - m], m)
                    spend(&budget, m + 1)

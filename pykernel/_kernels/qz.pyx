# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The ordered QZ decomposition of a batch of pencils, by SciPy's LAPACK and without the GIL."""

from libc.math cimport fabs, hypot
from scipy.linalg.cython_lapack cimport dgges, dtgsen

import numpy as np


def ordered_qz(double[:, :, ::1] now, double[:, :, ::1] ahead, double radius):
    """For ahead z(t + 1) = now z(t). Both come transposed, and are overwritten.

    Returns the roots' numerators (members, 2, n), real and imaginary, and denominators (members, n);
    orthonormal rows (members, n, n), of which the first span the roots inside `radius`; and whether
    LAPACK failed.
    """
    cdef Py_ssize_t members = now.shape[0], k
    cdef int n = now.shape[1], i, info, unused, one = 1, zero = 0, length = 64 * n + 16
    if n < 1 or (now.shape[2], ahead.shape[0], ahead.shape[1], ahead.shape[2]) != (n, members, n, n):
        raise ValueError("the pencils have the wrong shape")
    results = np.zeros((members, 2, n)), np.zeros((members, n)), np.zeros((members, n, n)), np.zeros(members, np.intc)
    cdef double[:, :, ::1] alpha = results[0], Z = results[2]
    cdef double[:, ::1] beta = results[1]
    cdef int[::1] failed = results[3], stable = np.zeros(n, np.intc)
    cdef double[::1] work = np.empty(length)
    cdef double spare[4]
    cdef bint no = False, yes = True
    with nogil:
        for k in range(members):
            dgges(b"N", b"V", b"N", NULL, &n, &now[k, 0, 0], &n, &ahead[k, 0, 0], &n, &unused, &alpha[k, 0, 0],
                  &alpha[k, 1, 0], &beta[k, 0], spare, &one, &Z[k, 0, 0], &n, &work[0], &length, <bint*>&stable[0], &info)
            if info == 0:
                for i in range(n):
                    stable[i] = hypot(alpha[k, 0, i], alpha[k, 1, i]) < radius * fabs(beta[k, i])
                dtgsen(&zero, &no, &yes, <bint*>&stable[0], &n, &now[k, 0, 0], &n, &ahead[k, 0, 0], &n, &alpha[k, 0, 0],
                       &alpha[k, 1, 0], &beta[k, 0], spare, &one, &Z[k, 0, 0], &n, &unused, &spare[0], &spare[1], &spare[2],
                       &work[0], &length, &i, &one, &info)
            failed[k] = info != 0
    return results

// Linear algebra on one member's matrices, with the lanes along their rows.
//
// Rows are padded to whole vectors, and an operation on `columns` columns also works on the padding after
// them. So a part of a matrix that is written to ends at a multiple of W, or has only padding to its right.
#pragma once

#include "core/parallel.hpp"

namespace pk::rows {

constexpr Size padded(Size n) { return (n + W - 1) / W * W; }
PK_INLINE V load(const double* at) { return V::load_unaligned(at); }

// A matrix that is read an element at a time, so that it may be transposed or reversed.
struct Factor {
    const double* data;
    Size row, column;
    PK_INLINE double operator()(Size i, Size j) const { return data[i * row + j * column]; }
    Factor from(Size i, Size j) const { return {data + i * row + j * column, row, column}; }
};

struct Rows {
    double* data = nullptr;
    Size width = 0;
    PK_INLINE double* operator[](Size i) const { return data + i * width; }
    Rows from(Size i, Size j) const { return {data + i * width + j, width}; }
    operator Factor() const { return {data, width, 1}; }
    Factor transposed() const { return {data, 1, width}; }
};

// Owns its rows, and keeps its memory from one use to the next.
class Matrix : public Rows {
    Vec memory;

   public:
    Matrix() = default;
    Matrix(Matrix&&) = default;
    Matrix& operator=(Matrix&&) = default;
    Matrix& blank(Size rows, Size columns);  // to be written before it is read
    Matrix& zeros(Size rows, Size columns);
    Matrix& copy(Rows other, Size rows, Size columns);  // with zeros in the padding
};

PK_INLINE void add_row(double* to, double factor, const double* row, Size columns) {
    for (Size j = 0; j < columns; j += W) fma(V(factor), load(row + j), load(to + j)).store_unaligned(to + j);
}

PK_INLINE void copy_row(double* to, const double* row, Size columns, double factor = 1) {
    for (Size j = 0; j < columns; j += W) (V(factor) * load(row + j)).store_unaligned(to + j);
}

// Raises each of `largest` to the size of factor times the row's element.
PK_INLINE void raise_row(double* largest, double factor, const double* row, Size columns) {
    for (Size j = 0; j < columns; j += W) xsimd::max(load(largest + j), abs(V(factor) * load(row + j))).store_unaligned(largest + j);
}

// to = row + change. Says whether doubling may stop at a change so small, the next being near its square.
PK_INLINE bool add_change(double* to, const double* change, const double* row, Size columns) {
    Mask settled(true);
    for (Size j = 0; j < columns; j += W) {
        const V step = load(change + j), sum = load(row + j) + step;
        sum.store_unaligned(to + j);
        settled = settled & (abs(step) <= V(1e-8) * abs(sum));
    }
    return all(settled);
}

// The sum of absolute values.
double size_of(Rows a, Size rows, Size columns);

enum Effect { SET, ADD, SUBTRACT };

// c (m, n) is set to, raised by or lowered by a (m, k) b (k, n). Large blocks of zeros cost nothing.
void multiply(Effect, Rows c, Factor a, Rows b, Size m, Size k, Size n, Pulse&);

// Gaussian elimination with partial pivoting, in the matrix's own place. Zeros cost little.
class Lu {
    Rows m;
    Size n = 0;
    std::vector<Size> swapped;
    Pulse& pulse;

    void eliminate(Size first, Size last);

   public:
    explicit Lu(Pulse& beat) : pulse(beat) {}
    void factor(Rows matrix, Size size);
    double pivot(Size k) const { return m[k][k]; }
    void solve(Rows x, Size columns) const;
    void solve_transposed(Rows x, Size columns) const;
};

// A square matrix to the powers 1, 2, 4..., each worked out when it is first asked for.
class Powers {
    std::vector<Matrix> powers;
    std::vector<double> sizes;

   public:
    Size n = 0;
    void reset(Rows matrix, Size size);
    Rows at(Size doublings, Pulse&);
    double size_at(Size doublings) const { return sizes[doublings]; }
};

// X = Q + L X R, by doubling, which does not mind repeated roots.
class Stein {
    Matrix half, change;

   public:
    // X holds Q at first. Says whether the sum converged.
    bool solve(Powers& L, Rows X, Powers& R, Pulse&);
};

}  // namespace pk::rows

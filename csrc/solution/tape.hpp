// A program run for one member, a stretch at a time, with the size of each value (see newton.hpp).
#pragma once

#include <tuple>

#include "solution/operations.hpp"

namespace pk {

struct Tape {
    const Program& program;
    const Size first;  // the slot of the first step's result
    std::vector<double> value, size;

    explicit Tape(const Program& p)
        : program(p), first(p.inputs + p.constants), value(scratch<double>(first + p.steps)), size(value) {
        for (Size i = 0; i < p.constants; ++i) set(p.inputs + i, p.constant[i]);
    }

    void set(Size slot, double x) { value[slot] = x, size[slot] = std::abs(x); }
    double output(Size i) const { return value[program.output[i]]; }
    double output_size(Size i) const { return size[program.output[i]]; }

    void run(Size begin, Size end) {
        for (Size i = begin; i < end; ++i) {
            const Size* step = program.step + 3 * i;
            const Operation operation = Operation(step[0]);
            const double a = value[step[1]], b = value[step[2]], of_a = size[step[1]], of_b = size[step[2]];
            double r, carried;
            switch (operation) {
                case Operation::ADD: r = a + b, carried = of_a + of_b; break;
                case Operation::SUBTRACT: r = a - b, carried = of_a + of_b; break;
                case Operation::MULTIPLY: r = a * b, carried = std::abs(b) * of_a + std::abs(a) * of_b; break;
                case Operation::DIVIDE: r = a / b, carried = (of_a + std::abs(r) * of_b) / std::abs(b); break;
                default:
                    r = function(operation, a, b);
                    carried = carried_through(operation, a, b, r, of_a, of_b);
            }
            value[first + i] = r, size[first + i] = std::max(std::abs(r), carried < INF ? carried : 0);
        }
    }

    // Moves the gradient in these steps' results on to their arguments.
    PK_APART void reverse(Size begin, Size end, std::vector<double>& gradient) const {
        for (Size i = end - 1; i >= begin; --i) {
            const double d = std::exchange(gradient[first + i], 0.0);
            if (d == 0) continue;
            const Size* step = program.step + 3 * i;
            const auto [in_a, in_b] = slopes(Operation(step[0]), value[step[1]], value[step[2]], value[first + i]);
            gradient[step[1]] += d * in_a, gradient[step[2]] += d * in_b;
        }
    }

   private:
    static double function(Operation operation, double a, double b) {
        if (std::isnan(a) || std::isnan(b)) return NOT_A_NUMBER;
        return operation == Operation::SQRT ? std::sqrt(a) : operation == Operation::ABS ? std::abs(a) : scalar(operation, a, b);
    }

    static double carried_through(Operation operation, double a, double b, double r, double of_a, double of_b) {
        switch (operation) {
            case Operation::POWER: return a == 0 ? (b == 1) * of_a : std::abs(r) * (std::abs(b / a) * of_a + std::abs(std::logb(a)) * of_b);
            case Operation::MAX:
            case Operation::MIN: return r == a ? of_a : of_b;
            case Operation::ABS: return of_a;
            default: return std::abs(scalar_slopes(operation, a, b, r).first) * of_a;
        }
    }

    static std::pair<double, double> slopes(Operation operation, double a, double b, double r) {
        switch (operation) {
            case Operation::ADD: return {1, 1};
            case Operation::SUBTRACT: return {1, -1};
            case Operation::MULTIPLY: return {b, a};
            case Operation::DIVIDE: return {1 / b, -r / b};
            default: return scalar_slopes(operation, a, b, r);
        }
    }
};

}  // namespace pk

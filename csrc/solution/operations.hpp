// The operations of a program that have no SIMD form, on one number.
#pragma once

#include "solution/solution.hpp"

namespace pk {

inline double scalar(Operation operation, double a, double b) {
    switch (operation) {
        case Operation::POWER: return std::pow(a, b);
        case Operation::MAX: return std::max(a, b);
        case Operation::MIN: return std::min(a, b);
        case Operation::LESS: return a < b;
        case Operation::EQUAL: return a == b;
        case Operation::EXP: return std::exp(a);
        case Operation::LOG: return std::log(a);
        case Operation::CBRT: return std::cbrt(a);
        case Operation::SIN: return std::sin(a);
        case Operation::COS: return std::cos(a);
        case Operation::TAN: return std::tan(a);
        case Operation::ASIN: return std::asin(a);
        case Operation::ACOS: return std::acos(a);
        case Operation::ATAN: return std::atan(a);
        case Operation::SINH: return std::sinh(a);
        case Operation::COSH: return std::cosh(a);
        case Operation::TANH: return std::tanh(a);
        case Operation::ERF: return std::erf(a);
        case Operation::ERFC: return std::erfc(a);
        default: return NOT_A_NUMBER;
    }
}

// The slopes of r = operation(a, b) in a and in b. NaN at a kink, and infinite at a jump.
inline std::pair<double, double> scalar_slopes(Operation operation, double a, double b, double r) {
    constexpr double TWO_OVER_ROOT_PI = 1.128379167095512573896;
    switch (operation) {
        case Operation::POWER: return {b == 0 ? 0 : b * std::pow(a, b - 1), r == 0 ? 0 : r * std::log(a)};
        case Operation::MAX:
        case Operation::MIN: return {a == b ? NOT_A_NUMBER : double(r == a), a == b ? NOT_A_NUMBER : double(r == b)};
        case Operation::LESS:
        case Operation::EQUAL: return {a == b ? HUGE_VAL : 0, a == b ? HUGE_VAL : 0};
        case Operation::ABS: return {a / r, 0};
        case Operation::SQRT: return {0.5 / r, 0};
        case Operation::EXP: return {r, 0};
        case Operation::LOG: return {1 / a, 0};
        case Operation::CBRT: return {1 / (3 * r * r), 0};
        case Operation::SIN: return {std::cos(a), 0};
        case Operation::COS: return {-std::sin(a), 0};
        case Operation::TAN: return {1 + r * r, 0};
        case Operation::ASIN: return {1 / std::sqrt((1 - a) * (1 + a)), 0};
        case Operation::ACOS: return {-1 / std::sqrt((1 - a) * (1 + a)), 0};
        case Operation::ATAN: return {1 / (1 + a * a), 0};
        case Operation::SINH: return {std::cosh(a), 0};
        case Operation::COSH: return {std::sinh(a), 0};
        case Operation::TANH: return {1 / (std::cosh(a) * std::cosh(a)), 0};
        case Operation::ERF: return {TWO_OVER_ROOT_PI * std::exp(-a * a), 0};
        case Operation::ERFC: return {-TWO_OVER_ROOT_PI * std::exp(-a * a), 0};
        default: return {0, 0};
    }
}

}  // namespace pk

// The equations in blocks, each of which holds only its own variables and those of earlier blocks.
//
// The rules get their own order of columns: the shocks, padded to whole vectors, and then the states
// block by block. So a block's rules end where its own states do.
#pragma once

#include <numeric>

#include "solution/rows.hpp"
#include "solution/solution.hpp"

namespace pk {

// A coefficient, and where it goes. `at` is:
struct Term {
    enum Kind {
        PRESENT,          // a variable's place in the block
        AHEAD,            // a lead's place among the block's own
        LAGGED,           // a state's place among the block's own
        KNOWN,            // the column of a shock or of an earlier state
        EARLIER_PRESENT,  // a variable
        EARLIER_AHEAD,    // a lead's place among all
    } kind;
    Size entry, row, at;  // the row is counted within the block
};

// A block's part of a list. For states and leads, the `own` that stand in its equations come first.
struct Part {
    Size first = 0, count = 0, own = 0;
    Size end() const { return first + count; }
};

struct EquationBlock {
    Part variables, states, leads, terms;  // the variables end with the own states
};

struct Partition {
    static constexpr Size PANEL = 16;

    std::vector<EquationBlock> blocks;
    std::vector<Term> terms;
    std::vector<Size> variables, states, leads;  // the layout's indices, in the blocks' order
    std::vector<Size> variable_at, state_at, lead_at;  // and the way back
    std::vector<Size> panels{0};  // the states at which groups of whole blocks begin, of about PANEL states
    Size first_state;             // its column

    // With a null `layout.block`, all the equations are one block.
    explicit Partition(const Layout& layout) : first_state(rows::padded(layout.shocks)) {
        const Size n = layout.n, ns = layout.lagged, known = ns + layout.shocks;
        const auto of_row = [&](Size i) { return layout.block ? layout.block[i] : 0; };
        const auto of_variable = [&](Size j) { return layout.block ? layout.block[n + j] : 0; };
        blocks.resize(layout.block ? *std::max_element(layout.block, layout.block + n) + 1 : 1);

        std::vector<char> own(n + known + layout.leads);  // by the layout's columns
        for (Size e = 0; e < layout.entries; ++e)
            if (!layout.of_shock(e)) own[layout.column(e)] |= of_variable(layout.variable(e)) == of_row(layout.row(e));
        std::vector<Size> equations, equation_at, entries, unused;
        arrange(n, &EquationBlock::variables, of_row, [](Size) { return true; }, equations, equation_at);
        arrange(n, &EquationBlock::variables, of_variable, [&](Size j) { return j < n - ns || !own[j + ns]; }, variables, variable_at);
        arrange(ns, &EquationBlock::states, [&](Size k) { return of_variable(n - ns + k); }, [&](Size k) { return own[n + k]; },
                states, state_at);
        arrange(layout.leads, &EquationBlock::leads, [&](Size k) { return of_variable(layout.forward[k]); },
                [&](Size k) { return own[n + known + k]; }, leads, lead_at);
        arrange(layout.entries, &EquationBlock::terms, [&](Size e) { return of_row(layout.row(e)); }, [](Size) { return true; },
                entries, unused);

        terms.reserve(layout.entries);
        for (const Size e : entries) {
            const EquationBlock& block = blocks[of_row(layout.row(e))];
            const Size j = layout.column(e);
            const bool inside = !layout.of_shock(e) && of_variable(layout.variable(e)) == of_row(layout.row(e));
            const auto add = [&](Term::Kind kind, Size at) {
                terms.push_back({kind, e, equation_at[layout.row(e)] - block.variables.first, at});
            };
            if (j < n) {
                inside ? add(Term::PRESENT, variable_at[j] - block.variables.first) : add(Term::EARLIER_PRESENT, j);
            } else if (j < n + known) {
                inside ? add(Term::LAGGED, state_at[j - n] - block.states.first) : add(Term::KNOWN, column(j - n));
            } else {
                const Size at = lead_at[j - n - known];
                inside ? add(Term::AHEAD, at - block.leads.first) : add(Term::EARLIER_AHEAD, at);
            }
        }
        for (const EquationBlock& block : blocks)
            if (block.states.count && block.states.first > panels.back() && block.states.end() > panels.back() + PANEL)
                panels.push_back(block.states.first);
    }

    // Of the layout's k-th state or shock.
    Size column(Size k) const { return k < Size(states.size()) ? first_state + state_at[k] : k - Size(states.size()); }

   private:
    // Sorts 0, 1... by block, and within a block puts the `early` ones first.
    template <class Of, class Early>
    void arrange(Size count, Part EquationBlock::*part, Of of, Early early, std::vector<Size>& list, std::vector<Size>& at) {
        std::vector<Size> next(2 * blocks.size() + 1);
        const auto key = [&](Size i) { return 2 * of(i) + !early(i); };
        for (Size i = 0; i < count; ++i) ++next[key(i) + 1];
        std::partial_sum(next.begin(), next.end(), next.begin());
        for (std::size_t b = 0; b < blocks.size(); ++b)
            blocks[b].*part = {next[2 * b], next[2 * b + 2] - next[2 * b], next[2 * b + 1] - next[2 * b]};
        list.resize(count), at.resize(count);
        for (Size i = 0; i < count; ++i) list[at[i] = next[key(i)]++] = i;
    }
};

}  // namespace pk

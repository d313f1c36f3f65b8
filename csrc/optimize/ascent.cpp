#include "optimize/ascent.hpp"

namespace pk::optimize {
namespace {

constexpr std::size_t LEADERS = 8;  // of a row, with which the others are compared
constexpr double ARRIVING = 0.3;    // the most that a leader's quadratic may still promise
constexpr double FOOT = 2;          // how far below its peak that quadratic is heeded
constexpr double WIDTH = 0.7;       // and how far from it, in any coordinate
constexpr double MISFIT = 0.3;      // the share of the drop by which a follower may miss it
constexpr double REVIEW = 25;       // rounds between looks at whether a start can still overtake the others
constexpr double GRACE = 90;        // rounds before any is given up
constexpr double HOPE = 50;         // times its gain since the last look, which is all that it is expected to add

// Whether a climber stands on the leader's quadratic, at the height that it gives, and aims at its peak.
bool bound_for(const Climber& leader, const Climber& climber) {
    const double below = leader.top - climber.value, slack = leader.promised / 2 + 1e-6;
    if (!(climber.value <= leader.value && below < FOOT && climber.top > -INF && climber.clear())) return false;
    const double drop = leader.drop_to(climber.z);
    if (climber.quadratic && std::max(drop, climber.drop_to(leader.z)) < 0.005) return true;
    for (std::size_t i = 0; i < climber.z.size(); ++i)
        if (std::abs(climber.z[i] - leader.peak[i]) > WIDTH) return false;
    return std::abs(below - drop) < MISFIT * drop + slack && leader.drop_to(climber.peak) < MISFIT * drop + slack;
}

}  // namespace

Ascent::Ascent(const Rules& given, Size count, const double* starts, const Size* rows) : rules(given) {
    for (Size i = 0; i < count; ++i)
        climbers_.emplace_back(rules, starts + i * rules.k), records_.push_back({rows[i], i}), open_.push_back(i);
    std::stable_sort(open_.begin(), open_.end(), [&](Size a, Size b) { return rows[a] < rows[b]; });
    count_points();
}

void Ascent::count_points() {
    live_.clear(), firsts_.assign(1, 0);
    for (const Size i : open_)
        if (!climbers_[i].finished) live_.push_back(i), firsts_.push_back(firsts_.back() + climbers_[i].wanted());
}

void Ascent::points(Size first, Size last, double* z, Size* rows) const {
    Size at = std::upper_bound(firsts_.begin(), firsts_.end(), first) - firsts_.begin() - 1;
    for (Size point = first; point < last; ++point, z += rules.k) {
        while (point >= firsts_[at + 1]) ++at;
        climbers_[live_[at]].point(point - firsts_[at], z);
        *rows++ = records_[live_[at]].row;
    }
}

class Ascent::Step {
    Ascent& ascent_;
    const Readings found_;

   public:
    Step(const std::pair<Ascent*, Readings>& problem, Pulse&) : ascent_(*problem.first), found_(problem.second) {}
    void operator()(Group one) { ascent_.climbers_[ascent_.live_[one.first]].advance(found_.from(ascent_.firsts_[one.first])); }
};

void Ascent::advance(Readings found, const Run& run) {
    const double k = double(rules.k);
    for_each_group<Step>(std::pair(this, found), {Size(live_.size()), run.threads, run.poll}, 5 * k * k * (k + 10), 1);
    std::vector<Size> open;
    for (const Size *first = open_.data(), *end = first + open_.size(), *last; first < end; first = last) {
        last = std::find_if(first, end, [&](Size i) { return records_[i].row != records_[*first].row; });
        if (last - first > 1) compare(first, last);
        if (std::any_of(first, last, [&](Size i) { return !climbers_[i].finished; })) open.insert(open.end(), first, last);
    }
    open_ = std::move(open);
    count_points();
}

void Ascent::abandon(const double* floors, double hope) {
    for (const Size i : live_) {
        Climber& climber = climbers_[i];
        if (climber.rounds > 1 && climber.value + hope * climber.pace() < floors[i]) climber.finished = true;
    }
    count_points();
}

// The starts of one row.
void Ascent::compare(const Size* first, const Size* last) {
    double best = -INF;
    std::vector<Size> leaders;
    for (const Size* i = first; i < last; ++i) {
        const Climber& climber = climbers_[*i];
        best = std::max(best, climber.value);
        if (climber.quadratic && climber.promised < ARRIVING && records_[*i].leader == *i) leaders.push_back(*i);
    }
    std::stable_sort(leaders.begin(), leaders.end(), [&](Size a, Size b) { return climbers_[a].value > climbers_[b].value; });
    leaders.resize(std::min(leaders.size(), LEADERS));

    for (const Size* i = first; i < last; ++i) {
        Climber& climber = climbers_[*i];
        Record& record = records_[*i];
        for (const Size leader : leaders) {
            if (climber.finished || leader == *i) break;
            if (records_[leader].leader == leader && bound_for(climbers_[leader], climber))
                record.leader = leader, climber.finished = true;
        }
        if (climber.rounds < record.reviewed + REVIEW) continue;
        if (climber.rounds > GRACE && climber.value + HOPE * (climber.value - record.value) < best - 1e-3)
            climber.finished = true;
        record.reviewed = climber.rounds, record.value = climber.value;
    }
}

const Climber& Ascent::end_of(Size start) const {
    while (records_[start].leader != start) start = records_[start].leader;
    return climbers_[start];
}

}  // namespace pk::optimize

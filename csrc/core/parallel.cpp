#include "core/parallel.hpp"

#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

namespace pk {
namespace {

// Decaying covariances underflow, and many x86 processors take a hundred cycles on a subnormal.
struct FlushSubnormals {
#if XSIMD_WITH_SSE2
    const unsigned saved = _mm_getcsr();
    FlushSubnormals() { _mm_setcsr(saved | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(saved); }
#endif
};

}  // namespace

void Pulse::check() {
    budget_ = WORK_BETWEEN_CHECKS;
    if (stop_) throw Stopped{};
    if (!run_ || Clock::now() < next_poll_) return;
    if (next_poll_ != Clock::time_point{}) run_->poll();
    next_poll_ = Clock::now() + POLL_INTERVAL;
}

void share_out(void (*drain)(const void*, Queue&, Pulse&), const void* problem, const Run& run, double work, Size width) {
    const Size groups = (run.members + width - 1) / width;
    if (groups == 0) return;
    work = std::min(work + 100, 1e15);
    const Size chunk = Size(std::max(1.0, 1e5 / work));
    const Size threads = Size(std::min({double(run.threads), double(groups), 1 + work * double(groups) / 5e5}));

    Queue queue{run.members, width, groups, chunk, Size(work)};
    std::atomic<bool> stop{false};
    std::mutex mutex;
    std::condition_variable finished;
    std::exception_ptr error;
    std::size_t done = 0;

    const auto guarded = [&](auto&& task) {
        try {
            task();
        } catch (const Pulse::Stopped&) {
        } catch (...) {
            const std::lock_guard lock(mutex);
            if (!error) error = std::current_exception();
            stop = true;
        }
    };
    const auto take_part = [&](const Run* caller) {
        [[maybe_unused]] const FlushSubnormals flush;
        Pulse pulse(stop, caller);
        drain(problem, queue, pulse);
    };

    std::vector<std::thread> workers;
    try {
        while (Size(workers.size()) + 1 < threads)
            workers.emplace_back([&] {
                guarded([&] { take_part(nullptr); });
                const std::lock_guard lock(mutex);
                ++done;
                finished.notify_one();
            });
    } catch (const std::system_error&) {
        // The system has no more threads to give. Those that started share the work.
    }
    guarded([&] { take_part(&run); });
    while (!workers.empty() && !stop) {
        std::unique_lock lock(mutex);
        if (finished.wait_for(lock, Pulse::POLL_INTERVAL, [&] { return done == workers.size(); })) break;
        lock.unlock();
        guarded(run.poll);
    }
    for (auto& worker : workers) worker.join();
    if (error) std::rethrow_exception(error);
}

}  // namespace pk

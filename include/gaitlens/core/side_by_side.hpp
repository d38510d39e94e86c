#pragma once

#include <gaitlens/core/callback.hpp>
#include <gaitlens/core/interrupt.hpp>
#include <gaitlens/core/shape.hpp>
#include <gaitlens/core/threads.hpp>

#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <vector>

namespace gaitlens::detail {

/// Threads that each take the next job. The caller only waits, and so is free to hear an interruption.
class Team {
public:
    Team(Index jobs, Callback<Index> work) : work_(work), wanted_(jobs) {}
    Team(const Team&) = delete;
    Team& operator=(const Team&) = delete;
    ~Team() {
        give_up_from(0, nullptr);
        for (std::thread& thread : threads_) thread.join();
    }

    /// Returns how many jobs were done: all, or none if no thread could start. `on_wait` gets the count so far.
    Index run(Index threads, Callback<Index> on_wait) {
        std::unique_lock lock(mutex_);
        try {
            for (; working_ < std::min(threads, wanted_.load()); ++working_) threads_.emplace_back([this] { work(); });
        } catch (const std::system_error&) { // NOLINT(bugprone-empty-catch): those that started do all the jobs
        }
        while (!changed_.wait_for(lock, std::chrono::milliseconds(20), [&] { return working_ == 0; })) {
            const Index done = done_;
            lock.unlock();
            on_wait(done);
            lock.lock();
        }
        if (error_) std::rethrow_exception(error_);
        return done_;
    }

private:
    struct Cancelled {};

    /// The error that is kept is the one that doing the jobs in turn would have met.
    void give_up_from(Index job, const std::exception_ptr& error) {
        const std::lock_guard lock(mutex_);
        if (job >= wanted_) return;
        wanted_ = job;
        error_ = error;
    }

    void work() {
        works_alone() = true;
        for (Index job = next_++; job < wanted_; job = next_++) {
            try {
                const InterruptCheck check([&](double) {
                    if (job >= wanted_) throw Cancelled{};
                });
                work_(job);
                ++done_;
            } catch (...) {
                give_up_from(job, std::current_exception());
            }
        }
        const std::lock_guard lock(mutex_);
        --working_;
        changed_.notify_one();
    }

    Callback<Index> work_;
    std::atomic<Index> wanted_, next_{0}, done_{0};
    Index working_ = 0;
    std::exception_ptr error_;
    std::mutex mutex_;
    std::condition_variable changed_;
    std::vector<std::thread> threads_;
};

/// Runs work(0), work(1)... with a thread each, and with the results and errors of running them in turn. It suits an
/// ensemble's members, whose steps are too small to share well among threads.
inline void side_by_side(Index jobs, Index threads, Callback<Index> work) {
    const InterruptCheck::Progress progress;
    const auto report = [&](Index done) {
        progress.report(done, jobs);
        InterruptCheck::poll();
    };
    // A last round of so few jobs would leave too many threads idle, so each of those jobs gets all threads.
    const Index last_round = jobs % threads;
    const Index in_turn = last_round <= std::max<Index>(2, threads / 4) ? last_round : 0;
    for (Index job = threads > 1 ? Team(jobs - in_turn, work).run(threads, report) : 0; job < jobs; ++job) {
        report(job);
        work(job);
    }
}

} // namespace gaitlens::detail

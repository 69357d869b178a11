#include "servers/bags/budget.h"

#include "support/clock.h"
#include "support/invariant.h"

#include <inttypes.h>

static uint64_t lendable(const Budget *budget) {
    return budget->limit / 2;
}

static void budget_check(const Loan *loan) {
    INVARIANT(loan->bytes <= loan->budget->lent && loan->budget->lent <= lendable(loan->budget));
}

uint64_t budget_most_clients(const Budget *budget) {
    return (budget->limit - lendable(budget)) / (2 * SMALL_BUFFER);
}

uint64_t budget_lent(Budget *budget, uint64_t *waiters) {
    pthread_mutex_lock(&budget->mutex);
    const uint64_t lent = budget->lent;
    *waiters = budget->waiters;
    pthread_mutex_unlock(&budget->mutex);
    return lent;
}

bool budget_borrow(Loan *loan, uint64_t bytes, uint64_t patience_ms, tsp_Error *error) {
    Budget *budget = loan->budget;
    if (bytes <= loan->bytes)
        return true;
    if (bytes > lendable(budget))
        return bag_fail(error, NO_MEMORY,
                        "%" PRIu64
                        " bytes are more than the server's budget allows; raise `memory` "
                        "in server.cfg",
                        bytes);
    const uint64_t more = bytes - loan->bytes, end = clock_ms() + patience_ms;
    pthread_mutex_lock(&budget->mutex);
    budget->waiters++;
    while (patience_ms > 0 && budget->lent + more > lendable(budget) && clock_ms() <= end)
        pthread_cond_clockwait(
            &budget->repaid, &budget->mutex, CLOCK_MONOTONIC,
            &(struct timespec){(time_t)(end / 1000), (long)(end % 1000 * 1000000)});
    budget->waiters--;
    const bool ok = budget->lent + more <= lendable(budget);
    if (ok) {
        budget->lent += more;
        loan->bytes = bytes;
    }
    RUN_CHECK(budget_check(loan));
    pthread_mutex_unlock(&budget->mutex);
    return ok || bag_fail(error, BUSY,
                          "the server's memory is all in use; try again, or raise `memory` in "
                          "server.cfg");
}

void budget_repay(Loan *loan) {
    Budget *budget = loan->budget;
    if (loan->bytes == 0)
        return;
    pthread_mutex_lock(&budget->mutex);
    RUN_CHECK(budget_check(loan));
    budget->lent -= loan->bytes;
    loan->bytes = 0;
    pthread_cond_broadcast(&budget->repaid);
    pthread_mutex_unlock(&budget->mutex);
}

/* How much a step of collection may still do: so much work, and until such a time. */
#ifndef CORE_GC_BUDGET_H
#define CORE_GC_BUDGET_H

#include "support/clock.h"

#include <stdbool.h>

/* Work is counted as bytes. Each object is this many more, or fewer if it is only listed. */
enum { BYTES_FOR_AN_OBJECT = 64, BYTES_FOR_LISTING = 8 };

typedef struct {
    int64_t credit;
    uint64_t deadline_ms;
    bool is_all_or_nothing; /* it lapses once it is seen not to cover the marking */
} Budget;

#define ENDLESS_BUDGET ((Budget){INT64_MAX, UINT64_MAX, false})

static inline bool budget_has_time(const Budget *budget) {
    return clock_ms() < budget->deadline_ms;
}

static inline bool budget_lasts(const Budget *budget) {
    return budget->credit > 0 && budget_has_time(budget);
}

static inline void budget_spend(Budget *budget, uint64_t bytes) {
    budget->credit -= (int64_t)bytes;
}

#endif

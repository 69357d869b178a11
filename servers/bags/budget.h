/* The server's memory budget. Half is for the clients' small buffers, of which each has its own,
 * and so limits their number. The other half is lent out for whatever is larger. */
#ifndef BAGD_BUDGET_H
#define BAGD_BUDGET_H

#include "servers/bags/common.h"

#include <pthread.h>

enum { SMALL_BUFFER = 256 << 10, SMALLEST_BUDGET = 8 << 20 };

typedef struct {
    pthread_mutex_t mutex; /* no other is taken under it */
    pthread_cond_t repaid;
    uint64_t limit, lent, waiters;
} Budget;

/* Only one thread changes a loan. */
typedef struct {
    Budget *budget;
    _Atomic(uint64_t) bytes;
} Loan;

uint64_t budget_most_clients(const Budget *budget);

/* The bytes that are lent, and the number of clients that wait. */
uint64_t budget_lent(Budget *budget, uint64_t *waiters);

/* Raises the loan to at least so much, or leaves it as it is. It fails with NO_MEMORY if the budget
 * could never allow that, and otherwise with BUSY once it has waited so long. */
bool budget_borrow(Loan *loan, uint64_t bytes, uint64_t patience_ms, tsp_Error *error);
void budget_repay(Loan *loan);

#endif

/* Eight processes move money between accounts, while one collects and one audits. A transfer also
 * swaps the two accounts' purses, or replaces one, so that references move and garbage grows.
 * Every second teller also enters its transfers in shared containers, so its commits merge. */
#include "conformance/graphs.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <tsp/value.h>
#include <unistd.h>

enum { TELLERS = 8, ACCOUNTS = 24, OPENING_BALANCE = 1000, CHILD_SECONDS = 3600 };
enum { COLLECTOR = TELLERS, AUDITOR, PROCESSES };
enum { AT_RECEIPTS = ACCOUNTS + TELLERS, AT_JOURNAL, AT_TOTALS, ROOT_SLOTS };

/* In shared memory. The store has a counter for each teller, which its transfers raise. */
typedef struct {
    atomic_long acknowledged[TELLERS], attempted[TELLERS];
    atomic_long done[PROCESSES], conflicts;
    atomic_bool is_closing, server_may_be_down;
} Office;

static Office *office;
static const char *bank_uri;
static int role;

static tsp_OID account(tsp_Store s, tsp_Word index) {
    return tsp_getWord(s, tsp_getRoot(s), index);
}

static tsp_OID counter_of(tsp_Store s, int teller) {
    return account(s, ACCOUNTS + (tsp_Word)teller);
}

static bool keeps_books(int teller) {
    return teller % 2 == 1;
}

static void enter_in_books(tsp_Store s, tsp_Value count) {
    const tsp_Key receipt = tsp_integerKey(count * TELLERS + role);
    tsp_tablePut(s, account(s, AT_RECEIPTS), receipt, tsp_NIL);
    tsp_listAppend(s, account(s, AT_JOURNAL), tsp_newInteger(s, role));
    tsp_increase(s, account(s, AT_TOTALS), tsp_stringKey("transfers"), 1);
}

static bool books_agree(tsp_Store s) {
    tsp_Value entered = 0;
    tsp_Tagged total;
    for (int i = 0; i < TELLERS; i++)
        entered += keeps_books(i) ? cell_number(s, counter_of(s, i)) : 0;
    tsp_mapGet(s, account(s, AT_TOTALS), tsp_stringKey("transfers"), &total);
    return tsp_toInteger(s, total) == entered &&
           tsp_tableCount(s, account(s, AT_RECEIPTS)) == (tsp_Word)entered &&
           tsp_listLength(s, account(s, AT_JOURNAL)) == (tsp_Word)entered;
}

static void transfer(Trial *t, tsp_Store s) {
    const tsp_Word index = random_below(&t->random, ACCOUNTS);
    tsp_enter(s); /* so that the first failure is the one reported */
    const tsp_OID from = account(s, index),
                  to = account(s, (index + 1 + random_below(&t->random, ACCOUNTS - 1)) % ACCOUNTS);
    const tsp_OID paying = tsp_getWord(s, from, LINK), paid = tsp_getWord(s, to, LINK);
    const tsp_Value amount = (tsp_Value)random_below(&t->random, 100);
    const tsp_Value count = cell_number(s, counter_of(s, role));
    cell_set_number(s, paying, cell_number(s, paying) - amount);
    tsp_setWord(s, to, LINK, paying);
    tsp_setWord(s, from, LINK, cell_new(s, cell_number(s, paid) + amount, tsp_NIL));
    cell_set_number(s, counter_of(s, role), count + 1);
    if (keeps_books(role))
        enter_in_books(s, count);
    if (!tsp_leave(s))
        return;
    CHECK(count >= office->acknowledged[role] && count <= office->attempted[role]);
    office->attempted[role] = (long)max64((uint64_t)office->attempted[role], (uint64_t)count + 1);
    if (tsp_prepareAndCommit(s))
        office->acknowledged[role] = count + 1;
}

static void audit(tsp_Store s) {
    tsp_Value total = 0;
    tsp_enter(s);
    for (tsp_Word i = 0; i < ACCOUNTS; i++)
        total += cell_number(s, tsp_getWord(s, account(s, i), LINK));
    const bool agree = books_agree(s);
    const tsp_Word problems = tsp_check(s, NULL);
    if (tsp_leave(s))
        CHECK(total == ACCOUNTS * OPENING_BALANCE && agree && problems == 0);
}

static void expect(const tsp_Error *error) {
    const bool is_conflict =
        error->code == tsp_Failure_CONFLICT || error->code == tsp_Failure_DEADLOCK;
    const bool is_outage = error->code == tsp_Failure_IO || error->code == tsp_Failure_COMMIT ||
                           error->code == tsp_Failure_COMMIT_UNKNOWN;
    if (!(is_conflict && role < TELLERS) && !(is_outage && office->server_may_be_down))
        FAIL("process %d: %s (%s)", role, error->message, tsp_failureName(error->code));
    office->conflicts += is_conflict;
    usleep(is_outage ? 20000 : 200);
}

static tsp_Store take_a_turn(Trial *t, tsp_Store s) {
    if (role < TELLERS) {
        transfer(t, s);
    } else {
        usleep(5000);
        tsp_rollback(s);
        if (!tsp_lastError(s))
            (role == COLLECTOR ? tsp_gc : audit)(s);
    }
    if (!tsp_lastError(s)) {
        office->done[role]++;
        return s;
    }
    const tsp_Error error = *tsp_lastError(s);
    expect(&error);
    tsp_clearError(s);
    if (error.code == tsp_Failure_IO)
        tsp_rollback(s);
    tsp_clearError(s);
    if (error.code != tsp_Failure_COMMIT_UNKNOWN)
        return s;
    tsp_closeStore(s);
    return NULL;
}

static void work(Trial *t) {
    tsp_Store s = NULL;
    tsp_Error error;
    while (!office->is_closing) {
        if (s)
            s = take_a_turn(t, s);
        else if ((s = tsp_openStore(bank_uri, &error)))
            tsp_setFailureHandler(s, NULL);
        else
            expect(&error);
    }
    tsp_closeStore(s);
}

static pid_t hire(Trial *t, int as) {
    role = as;
    random_next(&t->random);
    t->random = random_next(&t->random);
    return trial_spawn(t, work, CHILD_SECONDS);
}

static void open_bank(Trial *t) {
    tsp_Store s = t->s;
    const tsp_OID root = tsp_newArray(s, TAGGED, ROOT_SLOTS);
    for (tsp_Word i = 0; i < ACCOUNTS + TELLERS; i++)
        tsp_setWord(s, root, i, cell_new(s, 0, cell_new(s, OPENING_BALANCE, tsp_NIL)));
    tsp_setWords(s, ROOT_SLOTS - AT_RECEIPTS, root, AT_RECEIPTS,
                 (tsp_Word[]){tsp_newTable(s), tsp_newList(s), tsp_newMap(s)});
    commit_root(s, root);
    trial_close(t);
    bank_uri = trial_uri(t, "store", "");
    office = mmap(NULL, sizeof *office, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(office != MAP_FAILED);
}

static void await_progress_of_all(const Trial *t) {
    long before[PROCESSES];
    for (int i = 0; i < PROCESSES; i++)
        before[i] = office->done[i];
    for (int i = 0; i < PROCESSES; i++)
        while (office->done[i] < before[i] + (i < TELLERS ? 5 : 1) && t->verdict->outcome != FAILED)
            usleep(1000);
}

static void run_bank(Trial *t, const char *crash_command) {
    pid_t staff[PROCESSES];
    open_bank(t);
    for (int i = 0; i < PROCESSES; i++)
        staff[i] = hire(t, i);
    const int rounds = t->setting->full ? 200 : 10;
    for (int round = 0; round < rounds && t->verdict->outcome != FAILED; round++) {
        await_progress_of_all(t);
        const int victim = round % PROCESSES;
        CHECK(kill(staff[victim], SIGKILL) == 0);
        trial_wait(staff[victim]);
        staff[victim] = hire(t, victim);
        if (crash_command && round % 4 == 1) {
            office->server_may_be_down = true;
            CHECK(system(crash_command) == 0); /* NOLINT(cert-env33-c): the user's own command */
            t->verdict->fault_points++;
        }
    }
    await_progress_of_all(t);
    office->is_closing = true;
    for (int i = 0; i < PROCESSES; i++)
        trial_join(staff[i]);
    audit(trial_reopen(t, ""));
    for (int i = 0; i < TELLERS; i++)
        CHECK(cell_number(t->s, counter_of(t->s, i)) >= office->acknowledged[i] &&
              cell_number(t->s, counter_of(t->s, i)) <= office->attempted[i]);
    CHECK(office->conflicts > 0);
}

static void the_total_holds_while_clients_are_killed(Trial *t) {
    run_bank(t, NULL);
}

static void the_total_holds_while_the_server_crashes(Trial *t) {
    if (t->setting->crash_command) {
        run_bank(t, t->setting->crash_command);
        return;
    }
    t->verdict->outcome = SKIPPED;
    strcpy(t->verdict->message, "needs a command for --crash-server");
}

const Scenario bank_scenarios[] = {SCENARIO(the_total_holds_while_clients_are_killed, MANY_WRITERS),
                                   SCENARIO(the_total_holds_while_the_server_crashes, MANY_WRITERS),
                                   END_OF_SCENARIOS};

#include "conformance/suite.h"

#include "conformance/trial.h"

#include <stdio.h>
#include <sys/mman.h>

enum { QUICK_SECONDS = 300, FULL_SECONDS = 7200 };

extern const Scenario object_scenarios[], transaction_scenarios[], failure_scenarios[],
    collection_scenarios[], store_scenarios[], txr_scenarios[], value_scenarios[],
    scale_scenarios[], model_scenarios[], sharing_scenarios[], fault_scenarios[],
    memory_scenarios[], damage_scenarios[], savepoint_scenarios[], acl_scenarios[],
    writer_scenarios[], bank_scenarios[], merging_scenarios[], container_scenarios[],
    runtime_scenarios[], process_scenarios[], environment_scenarios[], waiting_scenarios[],
    following_scenarios[], reclaiming_scenarios[], past_scenarios[];

const Group suite_groups[] = {{"objects", object_scenarios},
                              {"transactions", transaction_scenarios},
                              {"failures", failure_scenarios},
                              {"collection", collection_scenarios},
                              {"runtime", runtime_scenarios},
                              {"stores", store_scenarios},
                              {"txr", txr_scenarios},
                              {"values", value_scenarios},
                              {"savepoints", savepoint_scenarios},
                              {"acl", acl_scenarios},
                              {"past", past_scenarios},
                              {"scale", scale_scenarios},
                              {"model", model_scenarios},
                              {"sharing", sharing_scenarios},
                              {"writers", writer_scenarios},
                              {"containers", container_scenarios},
                              {"merging", merging_scenarios},
                              {"bank", bank_scenarios},
                              {"waiting", waiting_scenarios},
                              {"following", following_scenarios},
                              {"reclaiming", reclaiming_scenarios},
                              {"processes", process_scenarios},
                              {"environment", environment_scenarios},
                              {"faults", fault_scenarios},
                              {"memory", memory_scenarios},
                              {"damage", damage_scenarios},
                              {NULL, NULL}};

static const char *name_of_capability(tsp_Word mask) {
    static const char *const names[] = {"DURABLE", "TWO_PHASE", "SNAPSHOTS", "MANY_WRITERS",
                                        "FILES",   "DRAFTS",    "MAPPED"};
    return names[__builtin_ctzll(mask)];
}

static void run_scenario(Trial *t) {
    t->s = trial_create(t, trial_uri(t, "store", ""));
    t->scenario->run(t);
    trial_close(t);
    trial_release(t);
}

static void judge(Trial *t) {
    const tsp_Word lacks = t->scenario->needs & ~t->scratch.capabilities;
    const tsp_Word excess = t->scenario->shuns & t->scratch.capabilities;
    if (lacks || excess) {
        t->verdict->outcome = SKIPPED;
        snprintf(t->verdict->message, sizeof t->verdict->message, "%s the capability %s",
                 lacks ? "needs" : "not for a backend with",
                 name_of_capability(lacks ? lacks : excess));
        return;
    }
    const Ending ending =
        trial_wait(trial_spawn(t, run_scenario, t->setting->full ? FULL_SECONDS : QUICK_SECONDS));
    if (t->verdict->outcome != FAILED && (ending.signal != 0 || ending.status != 0)) {
        t->verdict->outcome = FAILED;
        snprintf(t->verdict->message, sizeof t->verdict->message, "%s", ending.description);
    }
}

Verdict suite_run(const Setting *setting, const Scenario *scenario) {
    Verdict verdict = {.outcome = FAILED, .message = "out of memory"};
    Trial trial = {.setting = setting, .scenario = scenario, .random = setting->seed};
    tsp_Error error;
    trial.verdict =
        mmap(NULL, sizeof verdict, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (trial.verdict == MAP_FAILED)
        return verdict;
    if (scratch_open(&trial.scratch, setting->uri, &error)) {
        judge(&trial);
        verdict = *trial.verdict;
    } else {
        snprintf(verdict.message, sizeof verdict.message, "%s", error.message);
    }
    scratch_close(&trial.scratch);
    munmap(trial.verdict, sizeof verdict);
    return verdict;
}

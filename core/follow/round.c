/* Invariants, between rounds:
 * 1. Each original that has a pair is as its copy, and all that it refers to have pairs too. That
 *    includes garbage, until the source frees it, since its writer may yet bring it back.
 * 2. So the work of a round is the originals that have changed, and the new ones that they reach.
 *    If it is not known which have changed, all that the root reaches is compared.
 *
 * And within one:
 * 3. No reader of the replica can reach a new copy, so those are committed in pieces. The older
 *    copies and the root change in one commit.
 * 4. The stage is CURRENT only while the first invariant holds at the stored position.
 * 5. Objects are taken in order of OID, so that those stored together stay together.
 */
#include "core/follow/round.h"

#include <inttypes.h>
#include <string.h>

enum { PIECE_BYTES = 16 << 20, PROGRESS_INTERVAL = 4096, FEWEST_TO_JUDGE_BY = 4 };

/* The older copies that change are in memory together. Past so many bytes, the large ones are
 * made anew instead; that takes a comparison of all, to find what refers to them. */
enum { MOST_HELD_BYTES = 16 << 20, HELD_BYTES_FOR_A_PAIR = 64, LARGE_BYTES = 512 };

typedef struct {
    Source *source;
    Replica *replica;
    Account *account;
    tsp_Error *error;
    bool compares_all;

    /* Sets of originals. */
    Bitset known, fresh; /* to be brought over: with a pair, and without */
    Bitset gone;
    Bitset unfinished; /* their copies lack references to later ones */
    Bitset written;
    Words frontier;
    bool must_compare_all, is_starved;
    uint64_t known_count, fresh_count, same_count, steps;
    uint64_t held_bytes;

    StoredObject original, copy;
} Round;

typedef bool (*Step)(Round *round, tsp_OID original);

static bool proceed(Round *round, const char *task) {
    const Account *account = round->account;
    if (round->is_starved)
        return error_memory(round->error);
    return ++round->steps % PROGRESS_INTERVAL != 0 || !account->progress ||
           account->progress(account->context, task, round->steps) ||
           error_set(round->error, tsp_Failure_CANCELLED, "cancelled while %s", task);
}

static void include(Round *round, Bitset *set, tsp_OID original) {
    round->is_starved |= !bitset_add(set, tagged_number(original));
}

static bool for_each(Round *round, const Bitset *set, const char *task, Step step) {
    Words blocks = {0};
    bool ok = bitset_list_blocks(set, &blocks) || error_memory(round->error);
    round->steps = 0;
    for (size_t i = 0; ok && i < blocks.count; i++)
        for (uint64_t bits = sparse_get(&set->blocks, blocks.items[i]); ok && bits;
             bits &= bits - 1)
            ok = step(round, tagged_oid(blocks.items[i] * BITSET_BLOCK +
                                        (uint64_t)__builtin_ctzll(bits))) &&
                 proceed(round, task);
    array_free(&blocks);
    return ok;
}

/* ---- Finding the work ---- */

static void meet(Round *round, tsp_Tagged word) {
    if (!tagged_is_oid(word))
        return;
    const bool has_pair = pairs_copy_of(&round->replica->pairs, word) != tsp_NIL;
    Bitset *set = has_pair ? &round->known : &round->fresh;
    if ((has_pair && !round->compares_all) || bitset_has(set, tagged_number(word)))
        return;
    include(round, set, word);
    ++*(has_pair ? &round->known_count : &round->fresh_count);
    round->is_starved |= !array_push(&round->frontier, word);
}

static bool explore(Round *round, tsp_OID oid) {
    const StoredObject *original = &round->original;
    if (!source_read(round->source, oid, WANT_REFERENCES, &round->original, round->error))
        return false;
    if (original->found)
        meet(round, original->header.meta);
    for (uint32_t i = 0, count = stored_tagged_slots(original); i < count; i++)
        meet(round, stored_words(original)[i]);
    return true;
}

static bool explore_change(Round *round, tsp_OID oid) {
    Pairs *pairs = &round->replica->pairs;
    if (pairs_copy_of(pairs, oid) == tsp_NIL)
        return true;
    if (!explore(round, oid))
        return false;
    include(round, round->original.found ? &round->known : &round->gone, oid);
    const uint64_t bytes = round->original.found ? tsp_slotBytes(&round->original.header) : 0;
    const bool is_held =
        bytes < LARGE_BYTES ||
        round->held_bytes < MOST_HELD_BYTES + HELD_BYTES_FOR_A_PAIR * pairs_count(pairs);
    round->held_bytes += bytes;
    round->must_compare_all |= !is_held;
    return is_held || pairs_remove(pairs, oid, round->error);
}

static bool is_missing(const Round *round, tsp_OID oid) {
    error_set(round->error, tsp_Failure_CORRUPT, "object %#" PRIx64 " is referred to, but missing",
              oid);
    address_blame(&round->source->s->address, round->error);
    return false;
}

static bool explore_frontier(Round *round) {
    bool ok = true;
    while (ok && round->frontier.count > 0 && !round->must_compare_all) {
        Words level = round->frontier;
        round->frontier = (Words){0};
        words_sort(&level);
        for (size_t i = 0; ok && i < level.count; i++) {
            ok = explore(round, level.items[i]) && proceed(round, "reading") &&
                 (round->original.found || !round->compares_all ||
                  is_missing(round, level.items[i]));
            round->must_compare_all |= !round->original.found;
        }
        array_free(&level);
    }
    return ok && (!round->is_starved || error_memory(round->error));
}

static void forget_work(Round *round) {
    bitset_free(&round->known);
    bitset_free(&round->fresh);
    bitset_free(&round->gone);
    array_free(&round->frontier);
    round->known_count = round->fresh_count = 0;
    round->must_compare_all = false;
}

/* Garbage that has changed can lead to what a sweep has freed. Only the root can tell that from
 * damage. */
static bool find_work(Round *round) {
    const tsp_Tagged root = round->source->s->changes.committed_root;
    if (!round->compares_all) {
        meet(round, root);
        if (!for_each(round, &round->source->changed, "reading", explore_change) ||
            !explore_frontier(round))
            return false;
        if (!round->must_compare_all)
            return true;
        forget_work(round);
        round->compares_all = true;
    }
    meet(round, root);
    return explore_frontier(round);
}

/* ---- Doing it ---- */

static tsp_Tagged translate(const Round *round, tsp_Tagged word, bool *is_finished) {
    const tsp_Tagged copy =
        tagged_is_oid(word) ? pairs_copy_of(&round->replica->pairs, word) : word;
    *is_finished &= copy != tsp_NIL || word == tsp_NIL;
    return copy;
}

/* Leaves in round->original what the copy should be, with tsp_NIL for what has no copy yet. */
static bool read_translated(Round *round, tsp_OID oid, bool *is_finished) {
    StoredObject *original = &round->original;
    if (!source_read(round->source, oid, WANT_EVERYTHING, original, round->error) ||
        !(original->found || is_missing(round, oid)))
        return false;
    tsp_Word *words = (void *)original->slots.items;
    *is_finished = true;
    original->header.oid = pairs_copy_of(&round->replica->pairs, oid);
    original->header.meta = translate(round, original->header.meta, is_finished);
    for (uint32_t i = 0, count = stored_tagged_slots(original); i < count; i++)
        words[i] = translate(round, words[i], is_finished);
    return true;
}

/* A first copy of several pieces is put in place at once, so that it outlasts a kill. */
static bool commit_if_due(Round *round) {
    Replica *replica = round->replica;
    if (replica->pending_bytes < PIECE_BYTES)
        return true;
    replica->stage = replica->stage == STAGE_PARTIAL ? STAGE_PARTIAL : STAGE_DOUBTFUL;
    return replica_commit(replica, round->error) &&
           (replica->replaces || replica_publish(replica, round->error));
}

static bool create(Round *round, tsp_OID oid) {
    Replica *replica = round->replica;
    bool is_finished;
    if (!read_translated(round, oid, &is_finished))
        return false;
    const tsp_OID copy =
        replica_create(replica, &round->original.header, round->original.slots.items, round->error);
    if (!is_finished)
        include(round, &round->unfinished, oid);
    include(round, &round->written, oid);
    round->account->written++;
    return copy && pairs_add(&replica->pairs, oid, copy, round->error) && commit_if_due(round);
}

static bool refuse_source(const Round *round) {
    error_set(
        round->error, tsp_Failure_EXISTS,
        "a store already exists here, as the replica of another: %s has been replaced, or put "
        "back to an earlier state",
        error_short_path(tsp_storeName(round->source->s)));
    address_blame(&round->replica->s->address, round->error);
    return false;
}

static Update update(Round *round, tsp_OID oid) {
    bool is_finished;
    const Update outcome = read_translated(round, oid, &is_finished)
                               ? replica_update(round->replica, &round->original.header,
                                                round->original.slots.items, round->error)
                               : UPDATE_FAILED;
    return outcome != UPDATE_IMPOSSIBLE || refuse_source(round) ? outcome : UPDATE_FAILED;
}

static bool finish(Round *round, tsp_OID oid) {
    return update(round, oid) != UPDATE_FAILED && commit_if_due(round);
}

static bool compare(Round *round, tsp_OID oid) {
    const Update outcome = update(round, oid);
    round->account->compared++;
    round->account->written += outcome == UPDATE_DONE;
    round->same_count += outcome == UPDATE_NEEDLESS;
    if (outcome == UPDATE_DONE)
        include(round, &round->written, oid);
    return outcome != UPDATE_FAILED &&
           (round->replica->stage != STAGE_PARTIAL || commit_if_due(round));
}

static bool part(Round *round, tsp_OID oid) {
    return pairs_remove(&round->replica->pairs, oid, round->error);
}

/* With nothing else to go by, a source that has little in common with its replica is another. */
static bool seems_akin(const Round *round, uint64_t pairs_before) {
    const uint64_t most_in_common = min64(pairs_before, round->known_count + round->fresh_count);
    return most_in_common < FEWEST_TO_JUDGE_BY || 2 * round->same_count >= most_in_common ||
           round->replica->stage == STAGE_PARTIAL || refuse_source(round);
}

static bool write_all(Round *round, Kinship kinship) {
    Pairs *pairs = &round->replica->pairs;
    const uint64_t pairs_before = pairs_count(pairs);
    return (!round->compares_all || pairs_keep_only(pairs, &round->known, round->error)) &&
           for_each(round, &round->fresh, "copying", create) &&
           for_each(round, &round->unfinished, "linking", finish) &&
           for_each(round, &round->known, "comparing", compare) &&
           for_each(round, &round->gone, "comparing", part) &&
           (kinship == KINSHIP_SURE || seems_akin(round, pairs_before));
}

static bool verify(Round *round, tsp_OID oid) {
    bool is_finished, is_same;
    if (!read_translated(round, oid, &is_finished) ||
        !replica_reads_back(round->replica, &round->original.header, round->original.slots.items,
                            &round->copy, &is_same, round->error))
        return false;
    if (is_finished && is_same)
        return true;
    error_set(round->error, tsp_Failure_CORRUPT,
              "the copy of object %#" PRIx64 " does not read back the same as the original", oid);
    address_blame(&round->replica->s->address, round->error);
    return false;
}

/* What fails to read back is compared again by the next round, if that can still be noted. */
static bool commit_and_verify(Round *round) {
    Replica *replica = round->replica;
    if (!replica_commit(replica, round->error))
        return false;
    const bool is_verified = for_each(round, &round->written, "verifying", verify),
               is_current = replica->stage == STAGE_CURRENT;
    if (!is_verified && is_current && round->error->code == tsp_Failure_CORRUPT) {
        replica->stage = STAGE_DOUBTFUL;
        replica_commit(replica, &(tsp_Error){0});
    }
    if (!is_verified || is_current)
        return is_verified;
    replica->stage = STAGE_CURRENT;
    return replica_commit(replica, round->error) && replica_publish(replica, round->error);
}

static bool conclude(Round *round) {
    Replica *replica = round->replica;
    const Changes *changes = &replica->s->changes;
    bool is_finished = true;
    const tsp_Tagged root =
        translate(round, round->source->s->changes.committed_root, &is_finished);
    if (replica->stage == STAGE_CURRENT && root == replica->root &&
        changes->edits.list.count == 0 && replica->pending_bytes == 0 &&
        memcmp(&replica->position, &round->source->position, sizeof replica->position) == 0)
        return true;
    replica->root = root;
    replica->position = round->source->position;
    round->account->updates++;
    return commit_and_verify(round);
}

bool round_run(Source *source, Replica *replica, Account *account, tsp_Error *error) {
    Round round = {source, replica, account, .error = error};
    Kinship kinship = KINSHIP_SURE;
    if (replica->serial == 0)
        replica->position = source->position;
    else if (!source_recall(source, &replica->position, &kinship, error))
        return false;
    round.compares_all = source->is_vague || replica->stage != STAGE_CURRENT;
    const bool ok = (kinship != KINSHIP_NONE || refuse_source(&round)) && find_work(&round) &&
                    write_all(&round, kinship) && conclude(&round);
    forget_work(&round);
    bitset_free(&round.unfinished);
    bitset_free(&round.written);
    array_free(&round.original.slots);
    array_free(&round.copy.slots);
    return ok;
}

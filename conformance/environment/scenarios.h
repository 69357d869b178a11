/* The scenarios of the group `environment`, by the file that has them. */
#ifndef CONFORMANCE_ENVIRONMENT_SCENARIOS_H
#define CONFORMANCE_ENVIRONMENT_SCENARIOS_H

#include "conformance/trial.h"

/* process.c */
void no_file_takes_a_standard_descriptor(Trial *t);
void no_descriptor_survives_an_exec(Trial *t);
void a_child_may_open_beside_a_committing_thread(Trial *t);
void processes_with_one_id_can_share(Trial *t);

/* names.c */
void a_reader_sees_one_commit_whatever_befalls_the_names(Trial *t);
void a_commit_that_succeeds_is_found_again(Trial *t);
void two_writers_never_get_in_by_other_names(Trial *t);
void a_restored_backup_holds_what_it_held(Trial *t);
void a_store_that_is_mounted_alone_loses_nothing(Trial *t);

/* users.c */
void nobody_takes_access_from_another_user(Trial *t);
void a_copy_without_its_lock_file_can_be_read(Trial *t);

/* room.c */
void deleting_and_collecting_need_little_room(Trial *t);
void a_create_that_fails_leaves_no_file(Trial *t);
void no_store_grows_in_silence(Trial *t);

/* copies.c */
void a_copy_made_during_writes_is_one_commit_or_damaged(Trial *t);

#endif

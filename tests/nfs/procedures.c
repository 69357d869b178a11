/* What each procedure of NFS does, and to whom it is refused. */
#include "tests/nfs/client.h"

#include <signal.h>
#include <stdlib.h>

static void creation_has_three_modes(void **state) {
    (void)state;
    const nfs_fh3 file = make_file(top, "a", 0640);
    assert_true(attributes(file).mode == 0640 && attributes(file).type == NF3REG);
    write_text(file, 0, "kept", FILE_SYNC);
    REFUSED(EXIST, CREATE, create, at(top, "a"), {GUARDED, {with_mode(0)}});
    OK(CREATE, create, at(top, "a"), {UNCHECKED, {with_mode(0)}});
    assert_holds(file, "kept");
    OK(CREATE, create, at(top, "a"), {UNCHECKED, {with_size(0)}});
    assert_holds(file, "");

    const createhow3 first = {EXCLUSIVE, {.verf = "first"}}, other = {EXCLUSIVE, {.verf = "other"}};
    const nfs_fh3 made = OK(CREATE, create, at(top, "b"), first).obj.post_op_fh3_u.handle;
    stop_server(SIGKILL);
    start_server("store", NULL);
    const nfs_fh3 again = OK(CREATE, create, at(top, "b"), first).obj.post_op_fh3_u.handle;
    assert_int_equal(attributes(made).fileid, attributes(again).fileid);
    REFUSED(EXIST, CREATE, create, at(top, "b"), other);
    OK(SETATTR, setattr, made, with_mode(0644));
    REFUSED(EXIST, CREATE, create, at(top, "b"), first);
}

static void a_file_is_sparse_and_can_be_cut(void **state) {
    (void)state;
    const uint64_t far = UINT64_C(1) << 50;
    const nfs_fh3 file = make_file(top, "sparse", 0644);
    write_text(file, far, "end", UNSTABLE);
    write_text(file, 0, "start", UNSTABLE);
    assert_true(attributes(file).size == far + 3 && attributes(file).used == 8);
    const READ3resok read = OK(READ, read, file, far - 2, 4);
    assert_true(read.count == 4 && !read.eof);
    assert_memory_equal(read.data.data_val, "\0\0en", 4);
    assert_true(OK(READ, read, file, UINT64_MAX, 9).count == 0);
    assert_int_equal(OK(READ, read, file, 0, UINT32_MAX).count, OK(FSINFO, fsinfo, top).rtmax);
    OK(SETATTR, setattr, file, with_size(2));
    OK(SETATTR, setattr, file, with_size(4));
    assert_memory_equal(OK(READ, read, file, 0, 9).data.data_val, "st\0\0", 4);
    assert_int_equal(write_text(file, UINT64_MAX - 1, "past", UNSTABLE)->status, NFS3ERR_FBIG);
    REFUSED(FBIG, SETATTR, setattr, file, with_size(UINT64_MAX));
    REFUSED(INVAL, WRITE, write, file, 0, 9, UNSTABLE, {2, text("ab")});
    REFUSED(ISDIR, READ, read, top, 0, 1);
}

static void attributes_are_set_under_a_guard(void **state) {
    (void)state;
    const nfs_fh3 file = make_file(top, "a", 04755);
    const nfstime3 made = attributes(file).ctime;
    const sattr3 changes = {.uid = {true, {7}}, .mtime = {SET_TO_CLIENT_TIME, {{1234, 5}}}};
    const wcc_data wcc = OK(SETATTR, setattr, file, changes, {true, {made}}).obj_wcc;
    const fattr3 after = wcc.after.post_op_attr_u.attributes;
    assert_memory_equal(&wcc.before.pre_op_attr_u.attributes.ctime, &made, sizeof made);
    assert_true(after.uid == 7 && after.mode == 0755);
    assert_true(after.mtime.seconds == 1234 && after.mtime.nseconds == 5);
    REFUSED(NOT_SYNC, SETATTR, setattr, file, changes, {true, {made}});
    write_text(file, 0, "x", UNSTABLE);
    assert_true(attributes(file).mtime.seconds >= made.seconds);
}

static void names_are_linked_renamed_and_removed(void **state) {
    (void)state;
    const nfs_fh3 directory = make_directory(top, "каталог", 0755),
                  file = make_file(top, "名前 \xff\n", 0644), old = make_file(directory, "b", 0644);
    write_text(file, 0, "new", UNSTABLE);
    OK(LINK, link, file, at(top, "second"));
    assert_true(attributes(file).nlink == 2 && attributes(top).nlink == 3);
    OK(RENAME, rename, at(top, "名前 \xff\n"), at(directory, "b"));
    assert_holds(find(directory, "b"), "new");
    REFUSED(STALE, GETATTR, getattr, old);
    REFUSED(NOENT, LOOKUP, lookup, at(top, "名前 \xff\n"));
    REFUSED(INVAL, RENAME, rename, at(top, "каталог"), at(directory, "within"));
    REFUSED(PERM, LINK, link, directory, at(top, "again"));
    REFUSED(NOTEMPTY, RMDIR, rmdir, at(top, "каталог"));
    REFUSED(NOTDIR, RMDIR, rmdir, at(top, "second"));
    REFUSED(ISDIR, REMOVE, remove, at(top, "каталог"));
    OK(REMOVE, remove, at(directory, "b"));
    OK(RMDIR, rmdir, at(top, "каталог"));
    assert_holds(file, "new");
    OK(REMOVE, remove, at(top, "second"));
    REFUSED(STALE, READ, read, file, 0, 1);
    REFUSED(STALE, LOOKUP, lookup, at(directory, "."));

    char name[257] = "";
    memset(name, 'n', 255);
    make_file(top, name, 0644);
    name[OK(PATHCONF, pathconf, top).name_max] = 'n';
    REFUSED(NAMETOOLONG, MKDIR, mkdir, at(top, name));
    REFUSED(NOTSUPP, MKNOD, mknod, at(top, "pipe"), {.type = NF3FIFO});
    const FSSTAT3resok space = OK(FSSTAT, fsstat, top);
    assert_true(space.fbytes > 0 && space.tbytes > space.fbytes);
}

static void nothing_outside_the_tree_is_reached(void **state) {
    (void)state;
    const nfs_fh3 inner = make_directory(top, "inner", 0700),
                  link = OK(SYMLINK, symlink, at(top, "out"), {.symlink_data = text("../store")})
                             .obj.post_op_fh3_u.handle;
    assert_string_equal(OK(READLINK, readlink, link).data, "../store");
    REFUSED(INVAL, READ, read, link, 0, 9);
    REFUSED(NOTDIR, LOOKUP, lookup, at(link, "."));
    REFUSED(ACCES, LOOKUP, lookup, at(top, "inner/.."));
    REFUSED(EXIST, MKDIR, mkdir, at(inner, ".."));
    REFUSED(INVAL, RMDIR, rmdir, at(inner, "."));
    assert_int_equal(attributes(find(find(inner, ".."), "..")).fileid, attributes(top).fileid);
    assert_memory_equal(mount_path("/../inner/")->mountres3_u.mountinfo.fhandle.fhandle3_val,
                        inner.data.data_val, inner.data.data_len);
    assert_int_equal(mount_path("/out")->fhs_status, MNT3ERR_NOTDIR);
    assert_int_equal(mount_path("/tmp")->fhs_status, MNT3ERR_NOENT);
    REFUSED(BADHANDLE, GETATTR, getattr, {{3, top.data.data_val}});
    inner.data.data_val[inner.data.data_len - 1] ^= 1;
    REFUSED(STALE, GETATTR, getattr, inner);
}

static u_int rights(nfs_fh3 file) {
    return OK(ACCESS, access, file, 0x3f).access;
}

static void mode_bits_are_honoured(void **state) {
    (void)state;
    const nfs_fh3 shared = make_directory(top, "shared", 03777),
                  closed = make_directory(top, "closed", 0700);
    OK(SETATTR, setattr, shared, {.gid = {true, {50}}});
    become(1, 1, 50);
    const nfs_fh3 file = make_file(shared, "mine", 0640), program = make_file(shared, "run", 04777);
    assert_true(attributes(file).uid == 1 && attributes(file).gid == 50);
    assert_int_equal(attributes(make_directory(shared, "sub", 0755)).mode, 02755);
    assert_int_equal(rights(file), ACCESS3_READ | ACCESS3_MODIFY | ACCESS3_EXTEND);
    assert_int_equal(rights(top), ACCESS3_READ | ACCESS3_LOOKUP);
    REFUSED(PERM, SETATTR, setattr, file, {.uid = {true, {2}}});
    REFUSED(PERM, SETATTR, setattr, file, {.gid = {true, {2}}});
    OK(CREATE, create, at(shared, "gift"), {GUARDED, {{.uid = {true, {0}}}}});
    assert_int_equal(attributes(find(shared, "gift")).uid, 1);
    REFUSED(ACCES, MKDIR, mkdir, at(top, "no"));
    REFUSED(ACCES, LINK, link, file, at(top, "no"));
    REFUSED(ACCES, RENAME, rename, at(shared, "mine"), at(top, "no"));
    REFUSED(ACCES, LOOKUP, lookup, at(closed, "any"));
    REFUSED(ACCES, READDIR, readdir, closed, .count = 4096);
    assert_int_equal(mount_path("/closed/any")->fhs_status, MNT3ERR_ACCES);

    become(2, 2, 50);
    assert_holds(file, "");
    assert_int_equal(write_text(file, 0, "x", FILE_SYNC)->status, NFS3ERR_ACCES);
    REFUSED(ACCES, SETATTR, setattr, file, with_size(0));
    REFUSED(ACCES, CREATE, create, at(shared, "mine"), {UNCHECKED, {with_size(0)}});
    REFUSED(PERM, SETATTR, setattr, file, with_mode(0777));
    REFUSED(PERM, REMOVE, remove, at(shared, "mine"));
    REFUSED(PERM, RENAME, rename, at(shared, "mine"), at(shared, "yours"));
    assert_int_equal(write_text(program, 0, "x", UNSTABLE)->WRITE3res_u.resok.committed, FILE_SYNC);
    assert_int_equal(attributes(program).mode, 0777);

    rpc_set_auth(rpc, authnone_create());
    assert_int_equal(rights(file), 0);
    REFUSED(ACCES, READ, read, file, 0, 1);
}

static void a_read_only_server_refuses_every_change(void **state) {
    (void)state;
    const nfs_fh3 file = make_file(top, "a", 0666);
    write_text(file, 0, "as it was", UNSTABLE);
    stop_server(SIGTERM);
    start_server("store", "--read-only");
    assert_int_equal(write_text(file, 0, "x", UNSTABLE)->status, NFS3ERR_ROFS);
    REFUSED(ROFS, SETATTR, setattr, file, with_size(0));
    REFUSED(ROFS, CREATE, create, at(top, "b"));
    REFUSED(ROFS, MKDIR, mkdir, at(top, "b"));
    REFUSED(ROFS, SYMLINK, symlink, at(top, "b"), {.symlink_data = text("a")});
    REFUSED(ROFS, LINK, link, file, at(top, "b"));
    REFUSED(ROFS, RENAME, rename, at(top, "a"), at(top, "b"));
    REFUSED(ROFS, REMOVE, remove, at(top, "a"));
    REFUSED(ROFS, RMDIR, rmdir, at(top, "a"));
    assert_int_equal(rights(file), ACCESS3_READ);
    assert_holds(file, "as it was");
}

enum { ENTRIES = 60 };

/* Each entry is removed, replaced or renamed once it has been listed, and the server restarts
 * half-way. libnfs does not align the entries that it decodes. */
__attribute__((no_sanitize("alignment"))) static void cookies_are_stable(void **state) {
    (void)state;
    char name[16];
    for (int i = 0; i < ENTRIES; i++) {
        snprintf(name, sizeof name, "%d", i);
        make_file(top, name, (uint32_t)i);
    }
    REFUSED(TOOSMALL, READDIR, readdir, top, .count = 100);
    const entry3 *dots = OK(READDIR, readdir, top, .count = 170).reply.entries;
    assert_true(strcmp(dots->name, ".") == 0 && strcmp(dots->nextentry->name, "..") == 0);
    cookie3 cookie = dots->nextentry->cookie;
    int seen = 0;
    for (dirlistplus3 part = {0}; !part.eof;) {
        part = OK(READDIRPLUS, readdirplus, top, cookie, .dircount = 900, .maxcount = 900).reply;
        assert_int_equal(OK(READDIR, readdir, top, cookie, .count = 900).reply.entries->cookie,
                         part.entries->cookie);
        for (const entryplus3 *e = part.entries; e; cookie = e->cookie, e = e->nextentry) {
            assert_int_equal(strtol(e->name, NULL, 10), seen);
            assert_int_equal(e->name_attributes.post_op_attr_u.attributes.mode, seen);
            assert_int_equal(attributes(e->name_handle.post_op_fh3_u.handle).fileid, e->fileid);
            snprintf(name, sizeof name, "new %d", seen);
            if (seen % 3 == 0)
                OK(REMOVE, remove, at(top, e->name));
            if (seen % 3 == 1)
                OK(RENAME, rename, at(top, e->name), at(top, name));
            if (seen % 3 == 2 && make_file(top, name, 0).data.data_len)
                OK(RENAME, rename, at(top, name), at(top, e->name));
            if (++seen == ENTRIES / 2) {
                stop_server(SIGKILL);
                start_server("store", NULL);
            }
        }
    }
    assert_int_equal(seen, ENTRIES);
}

int main(void) {
    const struct CMUnitTest tests[] = {NFS_TEST(creation_has_three_modes),
                                       NFS_TEST(a_file_is_sparse_and_can_be_cut),
                                       NFS_TEST(attributes_are_set_under_a_guard),
                                       NFS_TEST(names_are_linked_renamed_and_removed),
                                       NFS_TEST(nothing_outside_the_tree_is_reached),
                                       NFS_TEST(mode_bits_are_honoured),
                                       NFS_TEST(a_read_only_server_refuses_every_change),
                                       NFS_TEST(cookies_are_stable)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Copies a tree through libnfs:  copy_tree in|out URL DIRECTORY
 * Going in, it prints each file's name once the server has promised that it is stable. */
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <nfsc/libnfs.h>

static struct nfs_context *nfs;
static char buffer[1 << 20];

static void require(bool is_true, const char *path) {
    if (!is_true) {
        fprintf(stderr, "copy_tree: %s: %s\n", path, nfs_get_error(nfs));
        _exit(1);
    }
}

static void put_file(const char *local, const char *path, int mode) {
    struct nfsfh *remote;
    const int file = open(local, O_RDONLY);
    require(file >= 0 && nfs_create(nfs, path, O_EXCL, mode, &remote) == 0, path);
    for (ssize_t size; (size = read(file, buffer, sizeof buffer)) != 0;)
        require(size > 0 && nfs_write(nfs, remote, (uint64_t)size, buffer) == size, path);
    require(nfs_fsync(nfs, remote) == 0 && nfs_close(nfs, remote) == 0, path);
    close(file);
    puts(local);
    fflush(stdout);
}

static int put(const char *local, const struct stat *status, int kind, struct FTW *place) {
    const char *path = local + 1; /* past the "." */
    if (kind == FTW_D && place->level > 0) {
        require(nfs_mkdir2(nfs, path, (int)status->st_mode & 0777) == 0, path);
    } else if (kind == FTW_SL) {
        const ssize_t size = readlink(local, buffer, PATH_MAX);
        require(size > 0, path);
        buffer[size] = '\0';
        require(nfs_symlink(nfs, buffer, path) == 0, path);
    } else if (kind == FTW_F) {
        put_file(local, path, (int)status->st_mode & 0777);
    }
    return 0;
}

static void get_file(const char *path, mode_t mode) {
    struct nfsfh *remote = NULL;
    const int file = open(path + 1, O_WRONLY | O_CREAT | O_EXCL, mode);
    require(file >= 0 && nfs_open(nfs, path, O_RDONLY, &remote) == 0, path);
    for (int size; (size = nfs_read(nfs, remote, sizeof buffer, buffer)) != 0;)
        require(size > 0 && write(file, buffer, (size_t)size) == size, path);
    require(nfs_close(nfs, remote) == 0 && close(file) == 0, path);
}

static void get(const char *directory) { /* NOLINT(misc-no-recursion) */
    struct nfsdir *listing;
    char path[PATH_MAX], *target;
    require(nfs_opendir(nfs, directory, &listing) == 0, directory);
    for (const struct nfsdirent *e; (e = nfs_readdir(nfs, listing));) {
        snprintf(path, sizeof path, "%s/%s", directory, e->name);
        if (S_ISREG(e->mode)) {
            get_file(path, e->mode & 0777);
        } else if (S_ISLNK(e->mode)) {
            require(nfs_readlink2(nfs, path, &target) == 0 && symlink(target, path + 1) == 0, path);
            free(target);
        } else if (strcmp(e->name, ".") != 0 && strcmp(e->name, "..") != 0) {
            require(mkdir(path + 1, e->mode & 0777) == 0, path);
            get(path);
        }
    }
    nfs_closedir(nfs, listing);
}

int main(int argc, char **argv) {
    if (argc != 4 || chdir(argv[3]) != 0 || !(nfs = nfs_init_context()))
        return 2;
    struct nfs_url *url = nfs_parse_url_dir(nfs, argv[2]);
    umask(0);
    nfs_umask(nfs, 0);
    nfs_set_autoreconnect(nfs, 0);
    require(url && nfs_mount(nfs, url->server, url->path) == 0, argv[2]);
    if (strcmp(argv[1], "in") == 0)
        require(nftw(".", put, 16, FTW_PHYS) == 0, argv[3]);
    else
        get("");
    _exit(0); /* libnfs leaks */
}

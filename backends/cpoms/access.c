#include "backends/cpoms/access.h"

#include <crypt.h>
#include <errno.h>
#include <unistd.h>

static bool owns(const File *file) {
    struct stat status;
    return fstat(file->fd, &status) == 0 && status.st_uid == geteuid();
}

/* The directory's owner counts, because a lost LINKFILE belongs to whoever makes it again. */
static bool is_privileged(const Psdir *psdir) {
    return geteuid() == 0 || (psdir->linkfile && owns(&psdir->linkfile->file)) ||
           owns(&psdir->directory);
}

bool access_needs_privilege(const Psdir *psdir, tsp_Error *error) {
    return is_privileged(psdir) ||
           error_set(error, tsp_Failure_DENIED,
                     "not PS-algol system: only root and the owner of " LINKFILE
                     " or of its directory may do this");
}

static bool hash(const char *password, const char *setting, char result[PASSWORD_HASH_BYTES],
                 tsp_Error *error) {
    if (strlen(password) >= CRYPT_MAX_PASSPHRASE_SIZE)
        return error_set(error, tsp_Failure_ERROR, "a password has fewer than %d bytes",
                         CRYPT_MAX_PASSPHRASE_SIZE);
    struct crypt_data *scratch = setting ? calloc(1, sizeof *scratch) : NULL;
    const char *hashed = scratch ? crypt_rn(password, setting, scratch, sizeof *scratch) : NULL;
    const bool fits = hashed && strlen(hashed) < PASSWORD_HASH_BYTES;
    if (fits)
        strncpy(result, hashed, PASSWORD_HASH_BYTES);
    else
        error_system(error, hashed ? ERANGE : errno, "cannot hash the password");
    if (scratch)
        explicit_bzero(scratch, sizeof *scratch);
    free(scratch);
    return fits;
}

bool access_set_password(Details *details, const char *password, tsp_Error *error) {
    char salt[CRYPT_GENSALT_OUTPUT_SIZE];
    memset(details->password_hash, 0, sizeof details->password_hash);
    return !password || !*password ||
           hash(password, crypt_gensalt_rn(NULL, 0, NULL, 0, salt, sizeof salt),
                details->password_hash, error);
}

static bool has_owner_s_rights(const Psdir *psdir, const Details *details) {
    return details->owner == geteuid() || is_privileged(psdir);
}

bool access_may_open(const Psdir *psdir, const Details *details, const char *password,
                     tsp_Error *error) {
    char hashed[PASSWORD_HASH_BYTES];
    if (!*details->password_hash || has_owner_s_rights(psdir, details))
        return true;
    return hash(password ? password : "", details->password_hash, hashed, error) &&
           (strcmp(hashed, details->password_hash) == 0 ||
            error_set(error, tsp_Failure_DENIED, "password is incorrect"));
}

bool access_may_administer(const Psdir *psdir, const Details *details, const char *password,
                           tsp_Error *error) {
    return access_may_open(psdir, details, password, error) &&
           (has_owner_s_rights(psdir, details) ||
            error_set(error, tsp_Failure_DENIED, "not owner of database"));
}

/* Preloaded into a process, this logs how to undo each write under $POWER_CUT_FILES until its file is synced.
 *
 * The logs go in $POWER_CUT_LOGS, and power_cut.py applies them. A record is the file's size, the offset and length of
 * the write, and then the bytes that were there.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

/* Give the name of the log for a path, and return 0 if that path is not watched. */
static int log_of_path(const char *path, char *log) {
    const char *files = getenv("POWER_CUT_FILES");
    if (!files || strncmp(path, files, strlen(files)) || strstr(path, "-shm")) return 0;
    int start = snprintf(log, PATH_MAX, "%s/", getenv("POWER_CUT_LOGS"));
    snprintf(log + start, PATH_MAX - start, "%s", path + strlen(files));
    for (char *letter = log + start; *letter; letter++)
        if (*letter == '/') *letter = '+';
    return 1;
}

static int log_of_file(int file, char *link, char *log) {
    char path[PATH_MAX] = {0};
    sprintf(link, "/proc/self/fd/%d", file);
    return readlink(link, path, PATH_MAX - 1) > 0 && log_of_path(path, log);
}

/* Log what lies at `offset`, or at the file's position if that is negative. Return -1 if the log takes no more. */
static int remember(int file, int64_t offset, int64_t length) {
    char link[64], log[PATH_MAX];
    struct stat status;
    if (!log_of_file(file, link, log) || fstat(file, &status)) return 0;
    if (offset < 0) offset = lseek(file, 0, SEEK_CUR);
    if (length < 0) length = status.st_size > offset ? status.st_size - offset : 0;
    int64_t size = 3 * sizeof(int64_t) + length;
    int64_t *record = calloc(1, size);
    record[0] = status.st_size;
    record[1] = offset;
    record[2] = length;
    /* Closing a second descriptor would give up the process's locks, so only a write-only file is opened again. */
    if (pread(file, record + 3, length, offset) < 0) {
        int readable = open(link, O_RDONLY);
        pread(readable, record + 3, length, offset);
        close(readable);
    }
    int logged = open(log, O_WRONLY | O_APPEND | O_CREAT, 0600);
    int failed = syscall(SYS_write, logged, record, size) != size;
    close(logged);
    free(record);
    return -failed;
}

static int synced(int file, int result) {
    char link[64], log[PATH_MAX];
    if (!result && log_of_file(file, link, log)) syscall(SYS_unlinkat, AT_FDCWD, log, 0);
    return result;
}

ssize_t write(int file, const void *data, size_t length) {
    return remember(file, -1, length) ? -1 : REAL(write)(file, data, length);
}

ssize_t pwrite64(int file, const void *data, size_t length, off64_t offset) {
    return remember(file, offset, length) ? -1 : REAL(pwrite64)(file, data, length, offset);
}

int ftruncate64(int file, off64_t size) { return remember(file, size, -1) ? -1 : REAL(ftruncate64)(file, size); }

int fsync(int file) { return synced(file, REAL(fsync)(file)); }

int fdatasync(int file) { return synced(file, REAL(fdatasync)(file)); }

int unlink(const char *path) {
    char log[PATH_MAX];
    if (log_of_path(path, log)) REAL(unlink)(log);
    return REAL(unlink)(path);
}

int rename(const char *old, const char *new) {
    char old_log[PATH_MAX], new_log[PATH_MAX];
    if (log_of_path(old, old_log) && log_of_path(new, new_log)) {
        syscall(SYS_unlinkat, AT_FDCWD, new_log, 0);
        REAL(rename)(old_log, new_log);
    }
    return REAL(rename)(old, new);
}

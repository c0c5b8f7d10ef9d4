/* Preloaded into db, this makes fsync fail under /store/, with the errno in FILE_ERROR or DIRECTORY_ERROR. */
#define _GNU_SOURCE
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

int fsync(int descriptor) {
    char name[32], target[PATH_MAX] = "";
    struct stat about;
    snprintf(name, sizeof name, "/proc/self/fd/%d", descriptor);
    if (readlink(name, target, sizeof target - 1) < 0 || fstat(descriptor, &about) < 0) return -1;
    const char *error = getenv(S_ISDIR(about.st_mode) ? "DIRECTORY_ERROR" : "FILE_ERROR");
    if (error == NULL || strstr(target, "/store/") == NULL) return syscall(SYS_fsync, descriptor);
    errno = atoi(error);
    return -1;
}

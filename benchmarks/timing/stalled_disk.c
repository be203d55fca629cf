/* For LD_PRELOAD: while the file $STALL_FLAG exists, every write to a file and every sync waits. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static void wait_for_the_disk(int descriptor) {
    struct stat about;
    if (fstat(descriptor, &about) == 0 && (S_ISREG(about.st_mode) || S_ISDIR(about.st_mode)))
        while (access(getenv("STALL_FLAG"), F_OK) == 0)
            usleep(20000);
}

#define STALLING(result, name, parameters, arguments)              \
    result name parameters {                                       \
        static result(*real) parameters;                           \
        if (!real)                                                 \
            real = (result(*) parameters)dlsym(RTLD_NEXT, #name);  \
        wait_for_the_disk(fd);                                     \
        return real arguments;                                     \
    }

STALLING(ssize_t, write, (int fd, const void *data, size_t n), (fd, data, n))
STALLING(ssize_t, pwrite, (int fd, const void *data, size_t n, off_t at), (fd, data, n, at))
STALLING(ssize_t, pwrite64, (int fd, const void *data, size_t n, off64_t at), (fd, data, n, at))
STALLING(int, fsync, (int fd), (fd))
STALLING(int, fdatasync, (int fd), (fd))

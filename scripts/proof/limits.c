/* Small workloads whose charge is not the pages that they touch.
 * docs/evidence/limits-in-guests.md has the figures.
   usage: limits CASE      It uses the current folder and /dev/shm, and makes ./ready once it has started up. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define MIB (1L << 20)
#define MUST(x) ((x) ? (void)0 : (perror(#x), exit(3)))
#define EACH(i, n) for (long i = 0; i < (n); i++)

static char block[65536], name[64], *hot;

static void fill(char *memory, long size) { EACH(page, size / 4096) memory[page * 4096]++; }
static void ready(void) { close(creat("ready", 0600)); }
static void *nap(void *unused) { for (;;) pause(); return unused; }

static char *anon(long size) {
    char *memory = mmap(0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    MUST(memory != MAP_FAILED);
    madvise(memory, size, MADV_NOHUGEPAGE);
    return memory;
}

/* Keeps 4 MiB in use. */
static void serve(int tenths) { EACH(i, tenths) fill(hot, 4 * MIB), usleep(100000); }

/* Forks children that only wait while the parent rewrites `size` bytes. */
static void with_children(int count, char *memory, long size) {
    int gate[2], status;
    MUST(!pipe(gate));
    EACH(i, count) if (!fork()) close(gate[1]), _exit(read(gate[0], block, 1));
    fill(memory, size);
    close(gate[1]);
    while (wait(&status) > 0) MUST(!status);
}

static void fill_pipes(int ends[400][2]) { EACH(i, 400) MUST(!pipe(ends[i]) && write(ends[i][1], block, sizeof block) > 0); }
static char *leaf(long i) { return sprintf(name, "tree/%ld/%ld", i / 200, i % 200), name; }

int main(int argc, char **argv) {
#define IS(word) (argc == 2 && !strcmp(argv[1], word))
    int ends[400][2];
    fill(hot = anon(4 * MIB), 4 * MIB);
    if (IS("prepare")) {
        int fd = creat("data", 0600);
        memset(block, 1, sizeof block); /* Zeros would be holes in an image, and never read from it. */
        EACH(i, 32 * 16) MUST(write(fd, block, sizeof block) > 0);
        mkdir("tree", 0700);
        EACH(i, 100) sprintf(name, "tree/%ld", i), mkdir(name, 0700);
        EACH(i, 20000) close(creat(leaf(i), 0600));
        return 0;
    } else if (IS("fallocate")) {
        int fd = open("/dev/shm/segment", O_RDWR | O_CREAT, 0600);
        MUST(!posix_fallocate(fd, 0, 64 * MIB));
        fill(mmap(0, 64 * MIB, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0), 4 * MIB);
    } else if (IS("old-tmpfs")) {
        int fd = creat("/dev/shm/old", 0600);
        EACH(i, 64 * 16) MUST(write(fd, block, sizeof block) > 0);
        ready();
    } else if (IS("start-up")) {
        char *memory = anon(64 * MIB);
        fill(memory, 64 * MIB), munmap(memory, 64 * MIB), ready();
    } else if (IS("pipes")) {
        fill_pipes(ends);
    } else if (IS("brief-pipes")) {
        ready(), serve(40), fill_pipes(ends);
        EACH(i, 400) close(ends[i][0]), close(ends[i][1]);
    } else if (IS("threads")) {
        pthread_t thread;
        EACH(i, 1000) MUST(!pthread_create(&thread, 0, nap, 0));
    } else if (IS("brief-children")) {
        char *memory = anon(64 * MIB);
        fill(memory, 64 * MIB), ready(), serve(40), with_children(100, memory, 0);
    } else if (IS("two-snapshots")) {
        char *memory = anon(32 * MIB);
        fill(memory, 32 * MIB), serve(10), with_children(2, memory, 32 * MIB);
    } else if (IS("stat")) {
        struct stat facts;
        EACH(round, 5) EACH(i, 20000) MUST(!stat(leaf(i), &facts));
    } else if (IS("loop")) {
        int fd = open("data", O_RDONLY);
        EACH(round, 8) for (lseek(fd, 0, SEEK_SET); read(fd, block, sizeof block) > 0;) {}
    } else if (IS("write")) {
        int fd = creat("out", 0600);
        EACH(i, 150 * 16) MUST(write(fd, block, sizeof block) > 0), serve(i % 60 == 0);
    } else if (IS("slow-disk")) {
        fill(anon(64 * MIB), 64 * MIB), ready(), serve(10);
        int fd = creat("out", 0600);
        EACH(i, 100 * 16) MUST(write(fd, block, sizeof block) > 0);
    } else if (IS("realloc")) {
        char *memory = 0;
        EACH(i, 48) memory = realloc(memory, (i + 1) * MIB), fill(memory + i * MIB, MIB), anon(2 * MIB);
    } else if (IS("arena")) {
        char *memory = anon(96 * MIB);
        EACH(i, 48) fill(memory + i * 2 * MIB, 2 * MIB), madvise(memory + i * 2 * MIB, 2 * MIB, MADV_DONTNEED);
    } else if (IS("read-and-drop")) {
        int fd = open("data", O_RDONLY);
        for (long i = 1; read(fd, block, sizeof block) > 0; i++)
            if (i % 16 == 0) posix_fadvise(fd, 0, i * sizeof block, POSIX_FADV_DONTNEED), serve(1);
    } else {
        return fprintf(stderr, "usage: limits CASE\n"), 2;
    }
    serve(getenv("SERVE") ? atoi(getenv("SERVE")) : 100);
}

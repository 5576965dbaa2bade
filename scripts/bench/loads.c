/* The loads of always_on.py. Each says "ready" once it is warm. All but `service` and `sleeper` then
 * print, for each line that they are sent, the CPU nanoseconds that one step of theirs took.
 *
 *   loads service HEAP_MIB MAPPED_FILE READ_FILE READS_A_SECOND
 *   loads reads FILE | calls | execs | files FOLDER COUNT | mappings COUNT | sleeper MIB */
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define PAGE 4096L
#define TICKS 100

static char buffer[PAGE];

static long checked(long result)
{
	if (result == -1) {
		perror("loads");
		exit(1);
	}
	return result;
}

static void ready(void)
{
	puts("ready");
	fflush(stdout);
}

static long pages_of(int fd)
{
	return checked(lseek(fd, 0, SEEK_END)) / PAGE;
}

/* Of the first three quarters, and a tenth of those half of the time. Neighbours are not alike. */
static long skewed(long pages)
{
	double x = drand48();

	return (long)(x * x * x * (pages * 3 / 4)) * 7919 % (pages * 3 / 4);
}

static volatile char *heap_of(long pages)
{
	char *heap = (char *)checked((long)mmap(0, pages * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));

	madvise(heap, pages * PAGE, MADV_NOHUGEPAGE);
	for (long page = 0; page < pages; page++)
		heap[page * PAGE] = 1;
	return heap;
}

/* Writes to all of its heap every 4 s. Its mapping gets as many uses as its file gets reads. */
static void service(long heap_pages, int mapped, int read, long rate)
{
	long mapped_pages = pages_of(mapped), read_pages = pages_of(read), next = 0;
	volatile char *heap = heap_of(heap_pages);
	volatile char *map = (char *)checked((long)mmap(0, mapped_pages * PAGE, PROT_READ, MAP_SHARED | MAP_POPULATE, mapped, 0));
	struct timespec due;

	for (long page = 0; page < read_pages; page++)
		checked(pread(read, buffer, PAGE, page * PAGE));
	ready();
	clock_gettime(CLOCK_MONOTONIC, &due);
	for (long tick = 0;; tick++) {
		for (long i = 0; i <= heap_pages / TICKS / 4; i++, next = (next + 1) % heap_pages)
			heap[next * PAGE]++;
		for (long i = rate * tick / TICKS; i < rate * (tick + 1) / TICKS; i++) {
			(void)map[skewed(mapped_pages) * PAGE];
			checked(pread(read, buffer, PAGE, skewed(read_pages) * PAGE));
		}
		due.tv_nsec += 1000000000 / TICKS;
		due.tv_sec += due.tv_nsec / 1000000000;
		due.tv_nsec %= 1000000000;
		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, 0);
	}
}

static double cpu_ns(void)
{
	struct rusage children;
	struct timespec own;

	getrusage(RUSAGE_CHILDREN, &children);
	clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &own);
	return (own.tv_sec + children.ru_utime.tv_sec + children.ru_stime.tv_sec) * 1e9 + own.tv_nsec +
	       (children.ru_utime.tv_usec + children.ru_stime.tv_usec) * 1e3;
}

#define STEPS(count, step)                                               \
	do {                                                             \
		ready();                                                 \
		for (long at = 0; getchar() == '\n'; fflush(stdout)) {   \
			double before = cpu_ns();                        \
			for (long i = 0; i < (count); i++, at++) {       \
				step;                                    \
			}                                                \
			printf("%.1f\n", (cpu_ns() - before) / (count)); \
		}                                                        \
	} while (0)

static void run_true(void)
{
	if (!checked(vfork()))
		_exit(execl("/bin/true", "true", (char *)0));
	wait(0);
}

static void read_numbered(long number)
{
	char name[32];

	sprintf(name, "%ld/%ld", number / 1000, number);

	int fd = checked(open(name, O_RDONLY));

	checked(read(fd, buffer, PAGE));
	close(fd);
}

int main(int count, char **words)
{
	const char *kind = count > 1 ? words[1] : "";

	srand48(1);
	if (!strcmp(kind, "service") && count == 6) {
		service(atol(words[2]) * 256, checked(open(words[3], O_RDONLY)), checked(open(words[4], O_RDONLY)), atol(words[5]));
	} else if (!strcmp(kind, "reads") && count == 3) {
		int fd = checked(open(words[2], O_RDONLY));
		long pages = pages_of(fd);

		STEPS(20000, checked(pread(fd, buffer, PAGE, at * 7919 % pages * PAGE)));
	} else if (!strcmp(kind, "calls")) {
		STEPS(100000, syscall(SYS_getppid));
	} else if (!strcmp(kind, "execs")) {
		STEPS(50, run_true());
	} else if (!strcmp(kind, "files") && count == 4) {
		checked(chdir(words[2]));
		STEPS(5000, read_numbered(at % atol(words[3])));
	} else if (!strcmp(kind, "mappings") && count == 3) {
		long pages = atol(words[2]);
		volatile char *heap = heap_of(pages);

		for (long page = 0; page < pages; page += 2)
			checked(mprotect((char *)heap + page * PAGE, PAGE, PROT_READ));
		STEPS(pages, (void)heap[at % pages * PAGE]);
	} else if (!strcmp(kind, "sleeper") && count == 3) {
		volatile char *heap = heap_of(atol(words[2]) * 256);

		for (ready();; sleep(1))
			heap[0]++;
	} else {
		fputs("loads: see the top of loads.c for the arguments\n", stderr);
		return 2;
	}
}

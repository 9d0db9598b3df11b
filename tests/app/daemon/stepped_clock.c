/* Preloaded into one process, shifts its wall clock by the seconds written in $CLOCK_STEP_FILE. */
#define _GNU_SOURCE
#include <errno.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
    long failed = syscall(SYS_clock_gettime, clock, now), seconds = 0;
    FILE *file = clock == CLOCK_REALTIME ? fopen(getenv("CLOCK_STEP_FILE"), "r") : NULL;
    if (file) {
        if (fscanf(file, "%ld", &seconds) == 1) now->tv_sec += seconds;
        fclose(file);
    }
    return (int)failed;
}

/* conda's Python waits for a time on the wall clock. As under the kernel, a step moves a wait under way. */
int sem_timedwait(sem_t *semaphore, const struct timespec *deadline) {
    for (;;) {
        struct timespec now, soon;
        clock_gettime(CLOCK_MONOTONIC, &soon);
        soon.tv_sec += (soon.tv_nsec + 2000000) / 1000000000;
        soon.tv_nsec = (soon.tv_nsec + 2000000) % 1000000000;
        if (sem_clockwait(semaphore, CLOCK_MONOTONIC, &soon) == 0) return 0;
        if (errno != ETIMEDOUT) return -1;
        clock_gettime(CLOCK_REALTIME, &now);
        if (now.tv_sec == deadline->tv_sec ? now.tv_nsec >= deadline->tv_nsec : now.tv_sec > deadline->tv_sec) {
            errno = ETIMEDOUT;
            return -1;
        }
    }
}

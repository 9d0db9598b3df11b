/* The firmware on the far end of a pty, which is its standard input. The movements are its arguments.
 * Each change prints: the state, the movement, the last time at which the motor was told to run, and the
 * second joint's movement. With JOINTS defined, every movement after the second turns that joint.
 * A joint starts at 250 and follows, up for an odd movement and down for an even one, unless STUCK is set.
 * SIGUSR1 presses or releases the stop button, SIGUSR2 restarts the robot, and SIGTERM ends it. */
#define _POSIX_C_SOURCE 200809L
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "rtbci.h"

static volatile sig_atomic_t pressed, restart = 1, ended;
static double clock_s;

static void on_signal(int number) {
    pressed ^= number == SIGUSR1;
    restart |= number == SIGUSR2;
    ended |= number == SIGTERM;
}

static uint32_t now_ms(void *context) {
    struct timespec now;
    (void)context;
    clock_gettime(CLOCK_MONOTONIC, &now);
    clock_s = (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
    return (uint32_t)((uint64_t)(clock_s * 1000) + 0xF0000000u);
}

static void write_frame(void *context, const uint8_t *bytes, size_t count) {
    ssize_t dropped_if_negative = write(STDIN_FILENO, bytes, count);
    (void)context;
    (void)dropped_if_negative;
}

int main(int argc, char **argv) {
    rtbci_config config = {(const char *const *)argv + 1, (uint8_t)(argc - 1), now_ms, write_frame, NULL};
    rtbci_robot robot;
    struct sigaction action = {.sa_handler = on_signal};
    int shown = -1;
    double ran_s = 0, before_s = 0, angles[2] = {250, 250};
    const double travel_per_s = getenv("STUCK") ? 0 : 0.5;
    sigaction(SIGUSR1, &action, NULL);
    sigaction(SIGUSR2, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    fcntl(STDIN_FILENO, F_SETFL, O_NONBLOCK);
    while (!ended) {
        struct pollfd line = {STDIN_FILENO, POLLIN, 0};
        uint8_t bytes[256];
        if (restart) {
            restart = 0;
#ifdef JOINTS
            static const uint8_t joints[] = {0, 0, 1, 1};
            rtbci_init_joints(&robot, &config, joints);
#else
            rtbci_init(&robot, &config);
#endif
        }
        poll(&line, 1, 2);
        ended |= (line.revents & POLLHUP) != 0; /* the test is gone */
        ssize_t count = read(STDIN_FILENO, bytes, sizeof bytes);
        for (ssize_t i = 0; i < count; i++) {
            rtbci_receive(&robot, bytes[i]);
        }
        const int16_t positions[2] = {(int16_t)angles[0], (int16_t)angles[1]};
        rtbci_motion motions[2] = {{0, 0}, {0, 0}};
#ifdef JOINTS
        rtbci_step_joints(&robot, pressed, positions, motions);
#else
        motions[0] = rtbci_step(&robot, pressed, positions[0]);
#endif
        for (int i = 0; i < 2; i++) {
            const int velocity = (motions[i].movement % 2 ? 1 : -1) * motions[i].speed;
            angles[i] += velocity * travel_per_s * (clock_s - before_s);
            angles[i] = angles[i] > 1000 ? 1000 : angles[i] < -1000 ? -1000 : angles[i];
        }
        before_s = clock_s;
        ran_s = motions[0].movement ? clock_s : ran_s;
        if (shown != ((int)robot.state * 256 + motions[0].movement) * 256 + motions[1].movement) {
            shown = ((int)robot.state * 256 + motions[0].movement) * 256 + motions[1].movement;
            printf("%d %d %.6f %d\n", (int)robot.state, motions[0].movement, ran_s, motions[1].movement);
            fflush(stdout);
        }
    }
    return 0;
}

/* A ZeroMQ robot that honours lifetimes and never acts on a backlog.
 *
 *     cc subscriber.c -lzmq -o subscriber && ./subscriber tcp://127.0.0.1:5556 [RETURN_CHANNEL]
 */
#define _POSIX_C_SOURCE 200809L
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <zmq.h>

#define LISTEN_S 0.5   /* of timely messages, before any of them is trusted */
#define BURST_S 0.06   /* a message that gains this much on the others shows that they were a backlog */
#define DRIFT_S 0.0001 /* by which the two clocks may part from one message to the next */
#define LONGEST_TTL_S 1.0

typedef struct {
    double version, sent, seq, ttl_ms, speed;
    char session[64], state[16], command[64];
} message;

static enum { STOPPED, READY, ARMED } state;
static const char *const STATE_NAMES[] = {"stopped", "ready", "armed"};
static message last;
static double expiry, least_lag, since;

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

/* The first match is the field itself, because `p`, whose keys are class names, comes last. */
#define FIELD(json, name, format, into) \
    (strstr(json, "\"" name "\": ") && sscanf(strstr(json, "\"" name "\": "), "%*s " format, into) == 1)

static bool parse(const char *json, message *m) {
    return FIELD(json, "version", "%lf", &m->version) && m->version == 1 &&
           FIELD(json, "sent", "%lf", &m->sent) && FIELD(json, "seq", "%lf", &m->seq) &&
           FIELD(json, "ttl_ms", "%lf", &m->ttl_ms) && FIELD(json, "speed", "%lf", &m->speed) &&
           FIELD(json, "session", "\"%63[^\"]", m->session) && FIELD(json, "state", "\"%15[^\"]", m->state) &&
           FIELD(json, "command", "\"%63[^\"]", m->command);
}

static void hear(const message *m, double now) {
    bool known = strcmp(m->session, last.session) == 0;
    double ttl_s = m->ttl_ms / 1000 < LONGEST_TTL_S ? m->ttl_ms / 1000 : LONGEST_TTL_S;
    double lag = now - m->sent; /* the offset between the clocks, plus the time on the way */
    if (known && m->seq <= last.seq) {
        return;
    }
    if (known && now < expiry && lag - least_lag > -BURST_S && lag - least_lag < ttl_s) {
        least_lag = lag < least_lag + DRIFT_S ? lag : least_lag + DRIFT_S;
    } else {
        state = STOPPED;
        least_lag = lag;
        since = now;
    }
    last = *m;
    expiry = m->sent + least_lag + ttl_s;
    if (strcmp(m->state, "armed") != 0) {
        state = now - since >= LISTEN_S ? READY : STOPPED;
    } else if (state == READY) {
        state = ARMED;
    }
}

/* A host that lost power closes nothing, so only these make the socket connect anew. */
static void *watched_socket(void *context, int type) {
    void *socket = zmq_socket(context, type);
    int interval_ms = 1000, timeout_ms = 3000, no_limit = 0;
    /* libzmq 4.3.5 aborts if a heartbeat runs out while the queue is full. */
    zmq_setsockopt(socket, ZMQ_RCVHWM, &no_limit, sizeof no_limit);
    zmq_setsockopt(socket, ZMQ_HEARTBEAT_IVL, &interval_ms, sizeof interval_ms);
    zmq_setsockopt(socket, ZMQ_HEARTBEAT_TIMEOUT, &timeout_ms, sizeof timeout_ms);
    zmq_setsockopt(socket, ZMQ_CONNECT_TIMEOUT, &timeout_ms, sizeof timeout_ms);
    return socket;
}

int main(int argc, char **argv) {
    void *context = zmq_ctx_new();
    void *commands = watched_socket(context, ZMQ_SUB), *replies = watched_socket(context, ZMQ_PUSH);
    int on = 1;
    char text[4096], doing[128] = "";
    zmq_setsockopt(commands, ZMQ_SUBSCRIBE, "command ", 8);
    zmq_setsockopt(replies, ZMQ_IMMEDIATE, &on, sizeof on); /* queue nothing while the daemon is away */
    if (argc < 2 || zmq_connect(commands, argv[1]) != 0 || (argc > 2 && zmq_connect(replies, argv[2]) != 0)) {
        fprintf(stderr, "usage: subscriber tcp://127.0.0.1:5556 [RETURN_CHANNEL]\n");
        return 2;
    }
    for (;;) {
        zmq_pollitem_t item = {commands, 0, ZMQ_POLLIN, 0};
        zmq_poll(&item, 1, 5);
        int size; /* read to the end before acting */
        while ((size = zmq_recv(commands, text, sizeof text - 1, ZMQ_DONTWAIT)) >= 0) {
            message m;
            text[size < (int)sizeof text ? size : (int)sizeof text - 1] = '\0';
            if (!parse(text, &m)) {
                fprintf(stderr, "The daemon speaks another version of the protocol.\n");
                continue;
            }
            hear(&m, now_s());
            size = snprintf(text, sizeof text,
                            "ack {\"version\": 1, \"session\": \"%s\", \"seq\": %.0f, \"state\": \"%s\"}",
                            last.session, last.seq, STATE_NAMES[state]);
            zmq_send(replies, text, (size_t)size, ZMQ_DONTWAIT);
        }
        bool moving = state == ARMED && now_s() < expiry;
        snprintf(text, sizeof doing, "%s %.2f", moving ? last.command : "rest", moving ? last.speed : 0.0);
        if (strcmp(text, doing) != 0) {
            puts(strcpy(doing, text)); /* drive the motor here */
            fflush(stdout);
        }
    }
}

/* A host, a line that corrupts, cuts, repeats and reorders its frames, and a judge of what the firmware
 * makes of them. Runs until a million frames have been mistreated, and prints the counts as JSON. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "rtbci.h"

enum { MISTREATED = 1000000, KEPT = 4096, TTL_MS = 300 };

typedef struct {
    uint8_t bytes[64];
    size_t count;
} frame;

typedef struct {
    uint32_t seq, link;
    long long made_ms, armed_since_ms;
    bool armed;
    rtbci_motion motion;
} command;

static const char *const NAMES[] = {"flexion", "extension", "grasp"};
static rtbci_robot robot;
static command sent[KEPT], obeyed;
static frame line[KEPT];
static long long time_ms, stopped_ms, corrupted, cut, repeated, reordered, carried_out, stops;
static uint32_t clock_offset_ms, link, seq, frames_made;
static bool pressed;

static uint32_t below(uint32_t limit) {
    static uint64_t state = 0x9E3779B97F4A7C15u;
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return (uint32_t)(state >> 32) % limit;
}

static uint32_t now_ms(void *context) {
    (void)context;
    return (uint32_t)time_ms + clock_offset_ms;
}

static void ignore(void *context, const uint8_t *bytes, size_t count) {
    (void)context, (void)bytes, (void)count;
}

static void require(bool holds, const char *complaint) {
    if (!holds) {
        printf("%s\n", complaint);
        exit(1);
    }
}

/* ---- The judge ---- */

static void judge(void) {
    if (obeyed.seq && time_ms >= obeyed.made_ms + TTL_MS && stopped_ms < obeyed.made_ms + TTL_MS) {
        stopped_ms = obeyed.made_ms + TTL_MS;
    }
    rtbci_motion motion = rtbci_step(&robot, pressed, 0);
    const command *c = &sent[robot.seq % KEPT];
    if (robot.state != RTBCI_ARMED) {
        require(motion.movement == 0 && motion.speed == 0, "moved while not armed");
        if (obeyed.seq && robot.state != RTBCI_READY) {
            stopped_ms = time_ms;
            stops++;
        }
        obeyed.seq = 0;
        return;
    }
    static uint32_t newest;
    require(c->seq == robot.seq && c->armed && c->link == robot.link &&
                c->motion.movement == motion.movement && c->motion.speed == motion.speed,
            "carried out a command that was not sent");
    require(time_ms < c->made_ms + TTL_MS, "carried out a stale command");
    require(c->seq >= newest, "went back to an older command");
    require(c->armed_since_ms >= stopped_ms && !pressed, "moved again with no new arming");
    carried_out += c->seq != newest;
    newest = c->seq;
    obeyed = *c;
}

static void deliver(const frame *f) {
    for (size_t i = 0; i < f->count; i++) {
        rtbci_receive(&robot, f->bytes[i]);
    }
    judge();
}

/* ---- The host, with an encoder of its own ---- */

static void put(frame *f, uint32_t value, int size) {
    for (; size--; value >>= 8) {
        f->bytes[f->count++] = (uint8_t)value;
    }
}

static frame *finish(frame *payload) {
    frame *f = &line[frames_made++ % KEPT];
    uint32_t crc = ~0u;
    for (size_t bit = 0; bit < 8 * payload->count; bit++) {
        crc = (crc ^ (uint32_t)payload->bytes[bit / 8] >> bit % 8) & 1 ? crc >> 1 ^ 0xEDB88320u : crc >> 1;
    }
    put(payload, ~crc, 4);
    put(payload, 0, 1);
    f->count = 0;
    put(f, 0, 1);
    for (size_t at = 0; at < payload->count;) {
        size_t run = strlen((char *)payload->bytes + at);
        put(f, (uint32_t)run + 1, 1);
        memcpy(f->bytes + f->count, payload->bytes + at, run);
        f->count += run;
        at += run + 1;
    }
    put(f, 0, 1);
    return f;
}

static void shake_hands(void) {
    frame payload = {{1, 'H'}, 2};
    put(&payload, below(~0u), 4);
    deliver(finish(&payload));
    link = robot.link;
}

static frame *next_command(void) {
    const command before = sent[seq % KEPT];
    command *c = &sent[++seq % KEPT];
    frame payload = {{1, 'C'}, 2};
    *c = (command){seq, link, time_ms, before.armed ? before.armed_since_ms : time_ms,
                   before.armed ? below(20) != 0 : below(3) == 0, {0, 0}};
    if (c->armed) {
        c->motion.movement = (uint8_t)(1 + below(3));
        c->motion.speed = (uint16_t)below(1001);
    }
    put(&payload, link, 4);
    put(&payload, seq, 4);
    put(&payload, now_ms(NULL), 4);
    put(&payload, TTL_MS, 2);
    put(&payload, c->armed, 1);
    put(&payload, c->motion.movement, 1);
    put(&payload, c->motion.speed, 2);
    return finish(&payload);
}

/* ---- The line ---- */

static void corrupt(frame f) {
    const frame whole = f;
    size_t at = below((uint32_t)f.count);
    switch (below(5)) {
    case 0: /* one bit */
        f.bytes[at] ^= (uint8_t)(1 << below(8));
        break;
    case 1: /* scattered bits */
        for (uint32_t n = 2 + below(7); n--;) {
            f.bytes[below((uint32_t)f.count)] ^= (uint8_t)(1 << below(8));
        }
        break;
    case 2: /* a burst, which may run on past the end */
        for (uint32_t n = 1 + below(36); n--; at++) {
            f.bytes[at] = (uint8_t)below(256);
        }
        f.count = at > f.count ? at : f.count;
        break;
    case 3: /* a lost byte */
        memmove(f.bytes + at, f.bytes + at + 1, --f.count - at);
        break;
    default: /* a doubled byte */
        memmove(f.bytes + at + 1, f.bytes + at, f.count++ - at);
    }
    corrupted += f.count != whole.count || memcmp(f.bytes, whole.bytes, f.count) != 0;
    deliver(&f);
}

/* The head of this frame, and half of the time the tail of the one before it. */
static void cut_short(frame f) {
    size_t at = 2 + below((uint32_t)f.count - 4);
    const frame *other = &line[(frames_made - 2) % KEPT];
    f.count = at;
    if (below(2) && other->count > at) {
        memcpy(f.bytes + at, other->bytes + at, other->count - at);
        f.count = other->count;
    }
    cut++;
    deliver(&f);
}

static void pass(uint32_t duration_ms, bool watched) {
    time_ms += duration_ms;
    if (watched) {
        judge();
    }
}

int main(void) {
    const rtbci_config config = {NAMES, 3, now_ms, ignore, NULL};
    frame held = {{0}, 0};
    rtbci_init(&robot, &config);
    while (corrupted + cut + repeated + reordered < MISTREATED) {
        if (below(2000) == 0) { /* a restart, with the clock soon to wrap */
            rtbci_init(&robot, &config);
            clock_offset_ms = 0u - (uint32_t)time_ms - below(20000);
            judge();
        }
        if (robot.link == 0 || (robot.link != link && below(4) == 0)) {
            shake_hands();
        }
        pressed = below(500) == 0;
        pass(1 + below(60), true);
        const frame *f = next_command();
        if (below(50) == 0) { /* it waits in a buffer, and the robot may be too busy to look */
            pass(below(2 * TTL_MS), below(2));
        }
        uint32_t fate = below(10);
        if (fate < 4) {
            corrupt(*f);
        } else if (fate < 6) {
            cut_short(*f);
        }
        if (fate == 6 && held.count == 0) {
            held = *f;
        } else if (fate > 6 || below(2)) {
            deliver(f);
            if (held.count && below(2)) {
                deliver(&held);
                held.count = 0;
                reordered++;
            }
        }
        if (below(4) == 0 && frames_made > KEPT) {
            deliver(&line[(frames_made - 1 - below(below(10) ? 8 : KEPT)) % KEPT]);
            repeated++;
        }
    }
    printf("{\"corrupted\": %lld, \"cut\": %lld, \"repeated\": %lld, \"reordered\": %lld, "
           "\"carried_out\": %lld, \"stops\": %lld}\n",
           corrupted, cut, repeated, reordered, carried_out, stops);
    return 0;
}

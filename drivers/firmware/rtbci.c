#include "rtbci.h"

enum {
    CRC_SIZE = 4,
    HELLO_SIZE = 6,
    COMMAND_SIZE = 17, /* before the motions */
    MOTION_SIZE = 3,
    WELCOME_SIZE = 14, /* before the names */
    ACK_SIZE = 15,     /* before the positions */
    HEAD = 2, /* an outgoing frame begins with a delimiter and the first COBS code */
    FRAMING = HEAD + CRC_SIZE + 1
};

/* ---- Bytes ---- */

static uint16_t get16(const uint8_t *at) { return (uint16_t)(at[0] | (unsigned)at[1] << 8); }

static uint32_t get32(const uint8_t *at) { return get16(at) | (uint32_t)get16(at + 2) << 16; }

static void put16(uint8_t *at, uint16_t value) {
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
}

static void put32(uint8_t *at, uint32_t value) {
    put16(at, (uint16_t)value);
    put16(at + 2, (uint16_t)(value >> 16));
}

/* CRC-32 as in zlib and Ethernet. Bit by bit: frames are short, and a table would cost 1 kB. */
static uint32_t crc_of(const uint8_t *bytes, size_t count) {
    uint32_t crc = UINT32_C(0xFFFFFFFF);
    for (size_t i = 0; i < count; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ (crc & 1u ? UINT32_C(0xEDB88320) : 0u);
        }
    }
    return ~crc;
}

/* Undo COBS in place, for frames shorter than one 254-byte block. The content then starts at bytes[1]. */
static bool unstuff(uint8_t *bytes, size_t count) {
    size_t at = 0;
    while (at < count) {
        size_t next = at + bytes[at];
        bytes[at] = 0;
        at = next;
    }
    return at == count;
}

/* `frame` holds a payload of `size` bytes from frame[HEAD] on, and has room for the framing. */
static void send_frame(const rtbci_robot *robot, uint8_t *frame, size_t size) {
    size_t end = HEAD + size + CRC_SIZE;
    size_t code_at = 1;
    put32(frame + HEAD + size, crc_of(frame + HEAD, size));
    frame[0] = frame[end] = 0;
    for (size_t i = HEAD; i <= end; i++) {
        if (frame[i] == 0) {
            frame[code_at] = (uint8_t)(i - code_at);
            code_at = i;
        }
    }
    robot->config.write(robot->config.context, frame, end + 1);
}

/* ---- Joints ---- */

/* How many motions or positions a frame of this version holds. */
static uint8_t slots(const rtbci_robot *robot, uint8_t version) {
    return version == 1 ? 1 : robot->joint_count;
}

static uint8_t joint_of(const rtbci_robot *robot, uint8_t movement) {
    return robot->joints ? robot->joints[movement - 1] : 0;
}

/* Take a command's motions. Returns false if one makes no sense. */
static bool take_motions(rtbci_robot *robot, const uint8_t *at) {
    for (uint8_t joint = 0; joint < robot->joint_count; joint++) {
        robot->motions[joint].movement = 0;
    }
    for (uint8_t slot = 0; slot < slots(robot, robot->version); slot++, at += MOTION_SIZE) {
        if (at[0] > robot->config.movement_count || get16(at + 1) > RTBCI_FULL_SCALE) {
            return false;
        }
        if (at[0]) {
            uint8_t joint = robot->last_joint = joint_of(robot, at[0]);
            if (robot->version != 1 && joint != slot) {
                return false;
            }
            robot->motions[joint].movement = at[0];
            robot->motions[joint].speed = get16(at + 1);
        }
    }
    return true;
}

static void give_motion(const rtbci_robot *robot, uint8_t joint, rtbci_motion *motion) {
    motion->movement = robot->state == RTBCI_ARMED ? robot->motions[joint].movement : 0;
    motion->speed = motion->movement ? robot->motions[joint].speed : 0;
}

/* ---- Answers ---- */

static void acknowledge(const rtbci_robot *robot, uint32_t now_ms) {
    uint8_t frame[ACK_SIZE + 2 * RTBCI_MAX_JOINTS + FRAMING];
    uint8_t *payload = frame + HEAD;
    size_t size = ACK_SIZE;
    payload[0] = robot->version;
    payload[1] = 'A';
    put32(payload + 2, robot->link);
    put32(payload + 6, robot->seq);
    put32(payload + 10, now_ms);
    payload[14] = (uint8_t)robot->state;
    for (uint8_t slot = 0; slot < slots(robot, robot->version); slot++, size += 2) {
        put16(payload + size, (uint16_t)robot->positions[robot->version == 1 ? robot->last_joint : slot]);
    }
    send_frame(robot, frame, size);
}

static void welcome(const rtbci_robot *robot, uint32_t nonce, uint32_t now_ms) {
    uint8_t frame[WELCOME_SIZE + RTBCI_MAX_NAME_BYTES + FRAMING];
    uint8_t *payload = frame + HEAD;
    size_t size = WELCOME_SIZE;
    payload[0] = robot->version;
    payload[1] = 'W';
    put32(payload + 2, nonce);
    put32(payload + 6, robot->link);
    put32(payload + 10, now_ms);
    for (uint8_t i = 0; i < robot->config.movement_count; i++) {
        const char *name = robot->config.movements[i];
        if (robot->version != 1) {
            payload[size++] = robot->joints[i];
        }
        do {
            payload[size++] = (uint8_t)*name;
        } while (*name++);
    }
    send_frame(robot, frame, size);
}

/* ---- States ---- */

static bool following(const rtbci_robot *robot) {
    return robot->state == RTBCI_READY || robot->state == RTBCI_ARMED;
}

static void stop(rtbci_robot *robot, rtbci_state why, uint32_t now_ms) {
    robot->state = robot->stop_pressed ? RTBCI_HALTED : why;
    robot->stopped_ms = now_ms;
}

static void watchdog(rtbci_robot *robot, uint32_t now_ms) {
    if (following(robot) && now_ms - robot->made_ms >= robot->ttl_ms) {
        stop(robot, RTBCI_EXPIRED, now_ms);
    }
}

/* Even a repeated HELLO starts a new link, so that no earlier command can ever count again. */
static void on_hello(rtbci_robot *robot, uint8_t version, uint32_t nonce, uint32_t now_ms) {
    robot->version = robot->joints && version >= RTBCI_VERSION ? RTBCI_VERSION : 1;
    robot->link = robot->link * UINT32_C(2654435761) + nonce + now_ms;
    if (robot->link == 0) {
        robot->link = 1;
    }
    robot->seq = 0;
    stop(robot, RTBCI_STOPPED, now_ms);
    welcome(robot, nonce, now_ms);
}

static void on_command(rtbci_robot *robot, const uint8_t *payload, uint32_t now_ms) {
    uint32_t link = get32(payload + 2);
    uint32_t seq = get32(payload + 6);
    uint32_t made_ms = get32(payload + 10);
    uint16_t asked_ms = get16(payload + 14);
    uint8_t armed = payload[16];
    uint16_t ttl_ms = asked_ms < RTBCI_MAX_TTL_MS ? asked_ms : (uint16_t)RTBCI_MAX_TTL_MS;
    uint32_t age_ms = now_ms - made_ms; /* huge for a stamp from the future */

    watchdog(robot, now_ms); /* first, or a new command would hide a lapse between two steps */
    if (link == 0 || link != robot->link || payload[0] != robot->version || seq <= robot->seq ||
        age_ms >= ttl_ms) {
        return;
    }
    robot->seq = seq;
    robot->made_ms = made_ms;
    robot->ttl_ms = ttl_ms;
    if (armed > 1 || !take_motions(robot, payload + COMMAND_SIZE)) {
        stop(robot, RTBCI_STOPPED, now_ms);
    } else if (following(robot)) {
        robot->state = armed ? RTBCI_ARMED : RTBCI_READY;
    } else if (!armed && !robot->stop_pressed && age_ms <= now_ms - robot->stopped_ms) {
        /* The host was not armed at a time after we stopped, so any later arming is a new one. */
        robot->state = RTBCI_READY;
    }
}

static void on_frame(rtbci_robot *robot, uint8_t *stuffed, size_t count) {
    if (count < 1 + HELLO_SIZE + CRC_SIZE || !unstuff(stuffed, count)) {
        return;
    }
    const uint8_t *payload = stuffed + 1;
    size_t size = count - 1 - CRC_SIZE;
    if (crc_of(payload, size) != get32(payload + size)) {
        return;
    }
    uint32_t now_ms = robot->config.now_ms(robot->config.context);
    bool spoken = payload[0] == 1 || (payload[0] == RTBCI_VERSION && robot->joints);
    size_t motion_bytes = (size_t)slots(robot, payload[0]) * MOTION_SIZE;
    if (payload[1] == 'H' && size == HELLO_SIZE) { /* of any version, so that the host learns ours */
        on_hello(robot, payload[0], get32(payload + 2), now_ms);
    } else if (spoken && payload[1] == 'C' && size == COMMAND_SIZE + motion_bytes) {
        on_command(robot, payload, now_ms);
        acknowledge(robot, now_ms);
    }
}

static void watch(rtbci_robot *robot, bool stop_pressed) {
    uint32_t now_ms = robot->config.now_ms(robot->config.context);
    rtbci_state before = robot->state;
    robot->stop_pressed = stop_pressed;
    if (stop_pressed) {
        stop(robot, RTBCI_HALTED, now_ms);
    }
    watchdog(robot, now_ms);
    if (robot->state != before && robot->link != 0) {
        acknowledge(robot, now_ms);
    }
}

/* ---- The interface ---- */

bool rtbci_init(rtbci_robot *robot, const rtbci_config *config) {
    return rtbci_init_joints(robot, config, NULL);
}

bool rtbci_init_joints(rtbci_robot *robot, const rtbci_config *config, const uint8_t *joints) {
    size_t name_bytes = joints ? config->movement_count : 0;
    uint8_t last_joint = 0;
    for (uint8_t i = 0; i < config->movement_count; i++) {
        const char *name = config->movements[i];
        do {
            name_bytes++;
        } while (*name++);
        if (joints && joints[i] > last_joint) {
            last_joint = joints[i];
        }
    }
    bool fits = name_bytes <= RTBCI_MAX_NAME_BYTES && last_joint < RTBCI_MAX_JOINTS;
    /* Field by field: copying or clearing a whole struct would call memcpy or memset. */
    robot->config.movements = config->movements;
    robot->config.movement_count = fits ? config->movement_count : 0;
    robot->config.now_ms = config->now_ms;
    robot->config.write = config->write;
    robot->config.context = config->context;
    robot->state = RTBCI_STOPPED;
    robot->joints = joints;
    robot->joint_count = (uint8_t)(last_joint < RTBCI_MAX_JOINTS ? last_joint + 1u : RTBCI_MAX_JOINTS);
    robot->last_joint = 0;
    robot->version = 1;
    for (uint8_t joint = 0; joint < RTBCI_MAX_JOINTS; joint++) {
        robot->motions[joint].movement = 0;
        robot->positions[joint] = RTBCI_NO_POSITION;
    }
    robot->link = robot->seq = robot->made_ms = robot->stopped_ms = 0;
    robot->ttl_ms = 0;
    robot->stop_pressed = false;
    robot->received_count = 0;
    return fits;
}

void rtbci_receive(rtbci_robot *robot, uint8_t byte) {
    if (byte == 0) {
        if (robot->received_count < sizeof robot->received) { /* a full buffer means too long a frame */
            on_frame(robot, robot->received, robot->received_count);
        }
        robot->received_count = 0;
    } else if (robot->received_count < sizeof robot->received) {
        robot->received[robot->received_count++] = byte;
    }
}

rtbci_motion rtbci_step(rtbci_robot *robot, bool stop_pressed, int16_t position) {
    rtbci_motion motion;
    robot->positions[0] = position;
    watch(robot, stop_pressed);
    give_motion(robot, 0, &motion);
    return motion;
}

void rtbci_step_joints(rtbci_robot *robot, bool stop_pressed, const int16_t *positions, rtbci_motion *motions) {
    for (uint8_t joint = 0; joint < robot->joint_count; joint++) {
        robot->positions[joint] = positions[joint];
    }
    watch(robot, stop_pressed);
    for (uint8_t joint = 0; joint < robot->joint_count; joint++) {
        give_motion(robot, joint, &motions[joint]);
    }
}

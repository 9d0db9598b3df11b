/* The robot's side of the rtbci serial protocol, versions 1 and 2: parser, watchdog and acknowledgements.
 *
 * C99, with no allocation, no floating point and no library calls. See docs/robot-protocol.md.
 * Call every function from the same context: never one from an interrupt and another from the loop.
 */
#ifndef RTBCI_H
#define RTBCI_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* No command holds for longer than this, whatever the host asks for. */
#ifndef RTBCI_MAX_TTL_MS
#define RTBCI_MAX_TTL_MS 1000u
#endif

#define RTBCI_VERSION 2u /* the newest; only a robot begun with rtbci_init_joints speaks it */
#define RTBCI_MAX_JOINTS 4u
#define RTBCI_FULL_SCALE 1000
#define RTBCI_NO_POSITION INT16_MIN
#define RTBCI_MAX_NAME_BYTES 235u /* all names together, each with its closing zero and its joint, if any */

typedef enum {
    RTBCI_STOPPED = 0, /* after boot, a handshake, or a command that makes no sense */
    RTBCI_READY = 1,   /* the host is alive and not armed */
    RTBCI_ARMED = 2,   /* the only state that moves */
    RTBCI_EXPIRED = 3, /* the watchdog fired */
    RTBCI_HALTED = 4   /* the robot's own stop is, or was, pressed */
} rtbci_state;

typedef struct {
    uint8_t movement; /* 0 to stay still, else a place in `movements`, counted from 1 */
    uint16_t speed;   /* 0 to RTBCI_FULL_SCALE, and 0 when still */
} rtbci_motion;

typedef struct {
    const char *const *movements; /* UTF-8 names, which must outlive the robot */
    uint8_t movement_count;
    /* Milliseconds, true to 2%, from any origin. It may wrap, and must never pause or jump. */
    uint32_t (*now_ms)(void *context);
    /* Send one whole frame. It must not block: if there is no room, drop the frame. */
    void (*write)(void *context, const uint8_t *bytes, size_t count);
    void *context;
} rtbci_config;

/* `state` may be read, to light a lamp for instance. The rest is the library's own. */
typedef struct {
    rtbci_state state;
    rtbci_config config;
    const uint8_t *joints;
    rtbci_motion motions[RTBCI_MAX_JOINTS];
    int16_t positions[RTBCI_MAX_JOINTS];
    uint32_t link;
    uint32_t seq;
    uint32_t made_ms;
    uint32_t stopped_ms;
    uint16_t ttl_ms;
    uint8_t version;
    uint8_t joint_count;
    uint8_t last_joint;
    bool stop_pressed;
    uint8_t received_count;
    uint8_t received[36];
} rtbci_robot;

/* Start stopped, as a robot that makes one movement at a time.
 * Returns false if the names are too long; such a robot offers no movement. */
bool rtbci_init(rtbci_robot *robot, const rtbci_config *config);

/* Start stopped, as a robot whose joints can move at once. `joints` gives each movement's joint, counted
 * from 0, and must outlive the robot. Opposite movements share a joint, so they can never run together.
 * Returns false if the names are too long or a joint is past RTBCI_MAX_JOINTS; it then offers no movement. */
bool rtbci_init_joints(rtbci_robot *robot, const rtbci_config *config, const uint8_t *joints);

/* Take one byte from the host. This may call `write`. */
void rtbci_receive(rtbci_robot *robot, uint8_t byte);

/* Run the watchdog, and return what the motor is to do now. Call it on every turn of the control loop.
 * `position` runs from -RTBCI_FULL_SCALE to RTBCI_FULL_SCALE, or is RTBCI_NO_POSITION. */
rtbci_motion rtbci_step(rtbci_robot *robot, bool stop_pressed, int16_t position);

/* The same for a robot begun with rtbci_init_joints. Both arrays have an entry for each joint. */
void rtbci_step_joints(rtbci_robot *robot, bool stop_pressed, const int16_t *positions, rtbci_motion *motions);

#ifdef __cplusplus
}
#endif

#endif

// A wrist robot with one servo, whose angle is read from its feedback wire or from a potentiometer.
//
// A servo jumps at full speed to whatever angle it is sent. So the target starts from the measured angle,
// and is never further from it than LEAD, also if the limb is moved while the servo has no power. With no
// feedback that cannot be done: do not strap a limb to one.
// Wire the stop button so that it also cuts the servo's power.
//
// An AVR's Timer1 makes the pulses. One that the loop timed would be stretched by every byte on the serial
// line, and the joint would twitch. On another board, use its Servo library in drive_servo().
#include <Arduino.h>
#include <avr/wdt.h>
#include <rtbci.h>

#if defined(__AVR_ATmega2560__) || defined(__AVR_ATmega1280__)
const uint8_t SERVO_PIN = 11;  // the output A of Timer1, on a Mega
#else
const uint8_t SERVO_PIN = 9;  // and on an Uno
#endif
const uint8_t STOP_PIN = 2;  // a normally closed button to ground: a cut wire also reads as Stop
const uint8_t ANGLE_PIN = A0;

// Measure these on your robot: the pulse and the reading at the positions -1000 and 1000. If they are wrong,
// the joint jumps by the error when the robot is armed.
const long PULSE_US[] = {1000, 2000};
const long READING[] = {0, 1023};

const long END_OF_TRAVEL = 900, LEAD = 100;
const long FULL_SPEED_PER_PULSE = 10;  // 500 a second
const uint32_t PULSE_EVERY_MS = 20;
const long LONGEST_PULSE_US = 3000;

enum { STILL, FLEXION, EXTENSION };
const char *const MOVEMENTS[] = {"flexion", "extension"};

static rtbci_robot robot;
static long target_milli;  // in thousandths, so that slow movements add up
static uint32_t pulsed_ms;

static uint32_t now_ms(void *) { return (uint32_t)millis(); }

// Frames are short and few. On a board whose Serial can block for long, see the example arduino_robot.
static void write_frame(void *, const uint8_t *bytes, size_t count) { Serial.write(bytes, count); }

static void advance(rtbci_motion motion, long position) {
  const long step = FULL_SPEED_PER_PULSE * motion.speed, target = target_milli / 1000;
  if (motion.movement == FLEXION && target < min(END_OF_TRAVEL, position + LEAD)) target_milli += step;
  if (motion.movement == EXTENSION && target > max(-END_OF_TRAVEL, position - LEAD)) target_milli -= step;
}

static uint16_t ticks(long duration_us) { return (uint16_t)(duration_us * (F_CPU / 1000000) / 8); }

// With no pulses most servos go slack, though some digital ones hold.
static void drive_servo(bool has_pulses) {
  OCR1A = ticks(map(target_milli / 1000, -RTBCI_FULL_SCALE, RTBCI_FULL_SCALE, PULSE_US[0], PULSE_US[1]));
  if (TCNT1 > ticks(LONGEST_PULSE_US)) {  // a pulse that was cut short would pass for another angle
    TCCR1A = _BV(WGM11) | (has_pulses ? _BV(COM1A1) : 0);
  }
}

void setup() {
  pinMode(SERVO_PIN, OUTPUT);
  pinMode(STOP_PIN, INPUT_PULLUP);
  ICR1 = ticks(1000 * PULSE_EVERY_MS);  // fast PWM up to this count, at an eighth of the clock
  TCCR1A = _BV(WGM11);
  TCCR1B = _BV(WGM13) | _BV(WGM12) | _BV(CS11);
  Serial.begin(115200);
  const rtbci_config config = {MOVEMENTS, 2, now_ms, write_frame, nullptr};
  rtbci_init(&robot, &config);
  wdt_enable(WDTO_250MS);  // if the loop hangs, the chip restarts and the pulses end
}

void loop() {
  wdt_reset();
  // A bounded number of bytes a turn, so that noise on the line cannot starve the watchdog.
  for (int i = 0; i < 64 && Serial.available() > 0; i++) {
    rtbci_receive(&robot, (uint8_t)Serial.read());
  }
  const long position = map(analogRead(ANGLE_PIN), READING[0], READING[1], -RTBCI_FULL_SCALE, RTBCI_FULL_SCALE);
  const rtbci_motion motion = rtbci_step(&robot, digitalRead(STOP_PIN) == HIGH, (int16_t)position);

  if (robot.state != RTBCI_ARMED) {
    target_milli = 1000 * position;
    pulsed_ms = now_ms(nullptr);
  } else if (now_ms(nullptr) - pulsed_ms >= PULSE_EVERY_MS) {
    pulsed_ms += PULSE_EVERY_MS;
    advance(motion, position);
  }
  target_milli = constrain(target_milli, 1000 * (position - LEAD), 1000 * (position + LEAD));
  drive_servo(robot.state == RTBCI_ARMED);
}

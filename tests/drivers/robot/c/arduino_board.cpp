// Runs the example sketch on a board whose Serial reports the rooms given as arguments, one for each turn.
// In each turn the host greets, and the number of bytes that the sketch wrote is printed.
#include <stdio.h>
#include <stdlib.h>

#include "arduino_robot.ino"

static const uint8_t HELLO[] = {0x00, 0x0B, 0x01, 0x48, 0x44, 0x33, 0x22, 0x11, 0xFF, 0x93, 0x44, 0xED, 0x00};
static size_t n_read, n_written;
static int reported_room;

SerialPort Serial;
void SerialPort::begin(unsigned long) {}
int SerialPort::available() { return (int)(sizeof HELLO - n_read); }
int SerialPort::availableForWrite() { return reported_room; }
int SerialPort::read() { return HELLO[n_read++]; }
size_t SerialPort::write(const uint8_t *, size_t count) { return n_written += count; }

unsigned long millis() { return 0; }
long map(long, long, long, long, long) { return 0; }
void pinMode(uint8_t, uint8_t) {}
int digitalRead(uint8_t) { return LOW; }
void digitalWrite(uint8_t, uint8_t) {}
int analogRead(uint8_t) { return 0; }
void analogWrite(uint8_t, int) {}

int main(int argc, char **argv) {
  setup();
  for (int turn = 1; turn < argc; turn++) {
    reported_room = atoi(argv[turn]);
    n_read = n_written = 0;
    loop();
    printf("%zu\n", n_written);
  }
}

/* An Uno under simavr, in real time, with its UART on standard input and a joint on pin 9 and A0.
 *     uno SKETCH.elf motor|servo
 * SIGUSR1 presses or releases the stop button on pin 2, and SIGTERM ends it.
 * SIGUSR2 cuts the drive's power for a moment, in which the joint is moved to -0.5. */
#define _POSIX_C_SOURCE 200809L
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { HZ = 2000000, PORTB = 0x25, TCCR1A = 0x80, OCR1A = 0x88, PWM_ON = 0x80, STEP_CYCLES = HZ / 500 };

static volatile sig_atomic_t pressed, unpowered_steps, ended;
static avr_t *avr;
static double angle = 0.25;

static void on_signal(int number) {
    pressed ^= number == SIGUSR1;
    ended |= number == SIGTERM;
    if (number == SIGUSR2) unpowered_steps = 100;
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
    uint8_t byte = (uint8_t)value;
    ssize_t dropped_if_negative = write(STDIN_FILENO, &byte, 1);
    (void)irq, (void)unused, (void)dropped_if_negative;
}

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

/* A motor follows its duty cycle. A servo makes for its target, and goes slack without pulses. */
static double velocity(int is_servo) {
    if (is_servo) {
        double pulse_us = (avr->data[OCR1A] | avr->data[OCR1A + 1] << 8) * 8e6 / HZ;
        return avr->data[TCCR1A] & PWM_ON ? 20 * ((pulse_us - 1500) / 500 - angle) : 0;
    }
    double duty = avr->data[TCCR1A] & PWM_ON ? avr->data[OCR1A] / 255.0 : avr->data[PORTB] >> 1 & 1;
    return (avr->data[PORTB] & 1 ? 0.5 : -0.5) * duty;
}

int main(int argc, char **argv) {
    elf_firmware_t sketch = {0};
    struct sigaction action = {.sa_handler = on_signal};
    uint32_t no_flags = 0; /* or the UART would print, and sleep when it is polled */
    if (argc != 3 || elf_read_firmware(argv[1], &sketch) != 0) return 2;
    avr_init(avr = avr_make_mcu_by_name("atmega328p"));
    avr_load_firmware(avr, &sketch);
    avr->frequency = HZ;
    avr->vcc = avr->avcc = avr->aref = 5000;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, NULL);
    sigaction(SIGUSR1, &action, NULL);
    sigaction(SIGUSR2, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    fcntl(STDIN_FILENO, F_SETFL, O_NONBLOCK);
    for (double began = now_s(); !ended;) {
        uint8_t bytes[16]; /* fewer than the UART takes in a step */
        struct pollfd line = {STDIN_FILENO, 0, 0};
        ssize_t count = read(STDIN_FILENO, bytes, sizeof bytes);
        for (ssize_t i = 0; i < count; i++) {
            avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), bytes[i]);
        }
        avr_ioport_external_t button = {.name = 'D', .mask = 1 << 2, .value = pressed ? 1 << 2 : 0};
        avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('D'), &button);
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 2), (uint32_t)pressed);
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), (uint32_t)(2500 * (1 + angle)));
        for (avr_cycle_count_t end = avr->cycle + STEP_CYCLES; avr->cycle < end;) {
            if (avr_run(avr) == cpu_Crashed) return 1;
        }
        angle = fmax(-1, fmin(1, angle + velocity(!strcmp(argv[2], "servo")) * STEP_CYCLES / HZ));
        if (unpowered_steps) {
            unpowered_steps--;
            angle = -0.5;
        }
        poll(&line, 1, (int)fmax(0, 1000 * (began + (double)avr->cycle / HZ - now_s())));
        ended |= (line.revents & POLLHUP) != 0; /* the test is gone */
    }
    return 0;
}

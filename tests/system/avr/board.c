/* An Arduino Mega in simavr, in real time, with its USB port on a pseudo-terminal.
 *
 *   board SKETCH.elf LIGHT.bin
 *
 * It prints the port's name, then answers each line of standard input with a line (see `obey`).
 * Opening the port resets the processor, and not the parts on its bus.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pty.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "avr_ioport.h"
#include "avr_twi.h"
#include "avr_uart.h"
#include "parts.h"
#include "sim_elf.h"

enum { HZ = 16000000, STEP_MS = 4, BYTES_A_STEP = 44, BOOTLOADER_MS = 700, BUTTON_BIT = 4 };

static avr_t *avr;
static int port;
static const i2c_part *selected;
static long now_ms, bootloader_until_ms, loose_until_ms, worst_lag_ms, spoke_at_ms, worst_pause_ms;
static bool button_down, screen_loose;

static long wall_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void on_i2c(avr_irq_t *irq, uint32_t value, void *answer)
{
    const avr_twi_msg_t in = ((avr_twi_msg_irq_t){.u.v = value}).u.twi;
    if (in.msg & TWI_COND_STOP) {
        selected = NULL;
    }
    if (in.msg & TWI_COND_START) {
        selected = in.addr >> 1 == ssd1306.address && !screen_loose ? &ssd1306 : NULL;
        if (in.addr >> 1 == max30102.address && now_ms >= loose_until_ms) {
            selected = &max30102;
        }
        if (selected) {
            selected->start();
        }
    }
    if (selected && in.msg & TWI_COND_WRITE) {
        selected->write(in.data);
    }
    if (selected && in.msg & (TWI_COND_START | TWI_COND_WRITE)) {
        avr_raise_irq(answer, avr_twi_irq_msg(TWI_COND_ACK, in.addr, 1));
    }
    if (selected && in.msg & TWI_COND_READ) {
        avr_raise_irq(answer, avr_twi_irq_msg(TWI_COND_READ, in.addr, selected->read()));
    }
}

static void on_uart(avr_irq_t *irq, uint32_t value, void *unused)
{
    const long since_ms = spoke_at_ms > bootloader_until_ms ? spoke_at_ms : bootloader_until_ms;
    worst_pause_ms = now_ms - since_ms > worst_pause_ms ? now_ms - since_ms : worst_pause_ms;
    spoke_at_ms = now_ms;
    (void)!write(port, &(uint8_t){value}, 1);
}

static void no_sleep(avr_t *mcu, avr_cycle_count_t cycles) {}

static void set_button_pin(int level)
{
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('E'), BUTTON_BIT), level);
}

static void read_port(void)
{
    uint8_t in[1 + BYTES_A_STEP];
    const int count = read(port, in, sizeof in);
    const bool booting = now_ms < bootloader_until_ms;
    if (count > 0 && in[0] & TIOCPKT_FLUSHREAD) { /* as pyserial does on opening */
        avr_reset(avr);
        avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &(uint32_t){0});
        set_button_pin(0); /* A reset clears it, and simavr passes on only changes. */
        bootloader_until_ms = now_ms + BOOTLOADER_MS;
    } else if (count > 1 && booting) { /* The Mega's bootloader stays while bytes come. */
        bootloader_until_ms = now_ms + 10 * BOOTLOADER_MS;
    }
    for (int i = 1; i < count && !booting; i++) {
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), in[i]);
    }
}

static void obey(const char *line)
{
    char word[16] = "";
    long number = 0;
    sscanf(line, "%15s %ld", word, &number);
    if (!strcmp(word, "screen")) {
        ssd1306_print();
    } else if (!strcmp(word, "rate")) {
        printf("%d", max30102_rate_hz());
    } else if (!strcmp(word, "lag")) { /* the worst since the last time of asking */
        printf("%ld", worst_lag_ms);
        worst_lag_ms = 0;
    } else if (!strcmp(word, "pause")) { /* the longest in what the sketch sent */
        printf("%ld", worst_pause_ms);
    } else if (!strcmp(word, "time")) {
        printf("%ld", now_ms);
    } else if (!strcmp(word, "loosen")) { /* The sensor measures on, but does not answer. */
        loose_until_ms = now_ms + number;
    } else if (!strcmp(word, "loosen-screen")) { /* It keeps its picture, but does not answer. */
        screen_loose = number;
    } else if (!strcmp(word, "brownout")) {
        max30102_power_on();
    } else if (!strcmp(word, "finger")) {
        max30102_finger = number;
    } else if (!strcmp(word, "button")) {
        button_down = number;
    } else {
        exit(EXIT_FAILURE);
    }
    puts("");
    fflush(stdout);
}

static void run_a_millisecond(void)
{
    static long overrun;
    max30102_pass_a_millisecond();
    if (++now_ms < bootloader_until_ms) {
        return;
    }
    if (now_ms == bootloader_until_ms) {
        (void)!write(port, "\xF0\x1B\x00\x7F noise", 10);
    }
    set_button_pin(!button_down);
    const avr_cycle_count_t until = avr->cycle + HZ / 1000 - overrun;
    while (avr->cycle < until) {
        if (avr_run(avr) >= cpu_Done) {
            exit(EXIT_FAILURE);
        }
    }
    overrun = avr->cycle - until;
}

int main(int argc, char **argv)
{
    elf_firmware_t firmware = {0};
    struct termios raw = {0};
    char name[64], line[64];
    int host_end;
    FILE *answers = stdout;
    cfmakeraw(&raw);
    stdout = stderr; /* simavr chatters while it loads. */
    if (argc != 3 || elf_read_firmware(argv[1], &firmware) || !max30102_load(argv[2]) ||
        openpty(&port, &host_end, name, &raw, NULL) || ioctl(port, TIOCPKT, &(int){1})) {
        return EXIT_FAILURE;
    }
    fcntl(port, F_SETFL, O_NONBLOCK);
    fcntl(STDIN_FILENO, F_SETFL, O_NONBLOCK);
    avr_init(avr = avr_make_mcu_by_name("atmega2560"));
    firmware.frequency = HZ;
    avr_load_firmware(avr, &firmware);
    avr->sleep = no_sleep;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &(uint32_t){0});
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT);
    avr_irq_t *i2c = avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), TWI_IRQ_INPUT);
    avr_irq_register_notify(uart, on_uart, NULL);
    avr_irq_register_notify(i2c + TWI_IRQ_OUTPUT, on_i2c, i2c);
    ssd1306_power_on();
    stdout = answers;
    puts(name);
    fflush(stdout);

    for (const long began_ms = wall_ms();;) {
        const long lag_ms = wall_ms() - began_ms - now_ms;
        worst_lag_ms = lag_ms > worst_lag_ms ? lag_ms : worst_lag_ms;
        if (lag_ms < 0) {
            usleep(-lag_ms * 1000);
        }
        const int count = read(STDIN_FILENO, line, sizeof line - 1);
        if (count == 0) {
            return EXIT_SUCCESS;
        }
        if (count > 0) {
            line[count] = 0;
            obey(line);
        }
        read_port();
        for (int i = 0; i < STEP_MS; i++) {
            run_a_millisecond();
        }
    }
}

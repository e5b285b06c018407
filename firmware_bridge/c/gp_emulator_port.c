/* Puts gp_meter.c behind glucopulse's emulated Bluetooth link. It is not for the device itself.
 *
 *   cc -std=c99 -fsanitize=address,undefined gp_meter.c gp_emulator_port.c -o meter
 *   GLUCOPULSE_METER_PROGRAM=./meter glucopulse conformance "emu://meter?core=c&speed=0"
 *
 * The emulator calls the library through standard input and hears its callbacks on standard output.
 * A message is a letter, a count of numbers (u32), a count of bytes (u32), the numbers (u32 each)
 * and the bytes, all little-endian. The message '.' ends the answer to a call. MIT licence.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "gp_meter.h"

enum { FIXED_NUMBERS = 10, MOST_NUMBERS = FIXED_NUMBERS + 2 * UINT8_MAX + 1 };

static gp_meter meter;
static gp_config config;
static gp_channel channels[UINT8_MAX];

static void fail(const char *why)
{
    fprintf(stderr, "%s\n", why);
    exit(EXIT_FAILURE);
}

/* Never larger than asked for, so that a sanitizer sees each access past the end. */
static uint8_t *allocate(size_t size)
{
    uint8_t *memory = malloc(size ? size : 1);
    if (!memory) {
        fail("Out of memory.");
    }
    return memory;
}

static uint32_t read_number(void)
{
    uint8_t in[4];
    if (fread(in, 1, sizeof in, stdin) != sizeof in) {
        fail("A message is cut short.");
    }
    return in[0] | (uint32_t)in[1] << 8 | (uint32_t)in[2] << 16 | (uint32_t)in[3] << 24;
}

static void write_number(uint32_t number)
{
    for (int shift = 0; shift < 32; shift += 8) {
        putchar((uint8_t)(number >> shift));
    }
}

static bool tell(char letter, const uint32_t *numbers, uint32_t count, const void *data,
                 size_t size)
{
    putchar(letter);
    write_number(count);
    write_number((uint32_t)size);
    for (uint32_t i = 0; i < count; i++) {
        write_number(numbers[i]);
    }
    return size == 0 || fwrite(data, 1, size, stdout) == size;
}

static bool set_sampling(void *context, bool on)
{
    (void)context;
    return tell('S', (uint32_t[]){on}, 1, NULL, 0);
}

static bool set_led(void *context, uint8_t channel, uint16_t current)
{
    (void)context;
    return tell('L', (uint32_t[]){channel, current}, 2, NULL, 0);
}

static bool set_gain(void *context, uint8_t channel, uint8_t level)
{
    (void)context;
    return tell('G', (uint32_t[]){channel, level}, 2, NULL, 0);
}

static bool set_clock(void *context, uint32_t unix_time, int16_t utc_offset_min)
{
    (void)context;
    return tell('C', (uint32_t[]){unix_time, (uint32_t)utc_offset_min}, 2, NULL, 0);
}

static bool show(void *context, const gp_display *shown)
{
    (void)context;
    if (!shown) {
        return tell('B', NULL, 0, NULL, 0);
    }
    const uint32_t warning_or_trend = shown->warning ? shown->warning : (uint32_t)shown->trend;
    const uint32_t fields[] = {shown->status,    shown->unit,        shown->value,
                               shown->low,       shown->high,        warning_or_trend,
                               shown->unix_time, shown->valid_for_s, shown->label_length};
    return tell(shown->warning ? 'W' : 'D', fields, sizeof fields / sizeof *fields, shown->label,
                shown->label_length);
}

static const char *next_text(const char **texts)
{
    const char *text = *texts;
    *texts += strlen(text) + 1;
    return text;
}

/* The emulator's options decide what kind of meter this is. */
static void boot(const uint32_t *numbers, const char *texts)
{
    config = (gp_config){
        .format = (uint8_t)numbers[0],
        .value_bytes = (uint8_t)numbers[1],
        .converter_bits = (uint8_t)numbers[2],
        .rate_samples = numbers[3],
        .rate_seconds = numbers[4],
        .buffer_samples = numbers[5],
        .gain_levels = (uint8_t)numbers[6],
        .largest_led_current = (uint16_t)numbers[7],
        .first_index = numbers[8],
        .channel_count = (uint8_t)numbers[9],
        .channels = channels,
        .set_sampling = set_sampling,
        .set_led = set_led,
        .set_gain = set_gain,
        .set_clock = set_clock,
        .show = show,
        .shows_warnings = numbers[FIXED_NUMBERS + 2 * numbers[9]] >= 2,
    };
    config.model = next_text(&texts);
    config.serial = next_text(&texts);
    config.firmware = next_text(&texts);
    for (unsigned i = 0; i < config.channel_count; i++) {
        channels[i].kind = (uint8_t)numbers[FIXED_NUMBERS + 2 * i];
        channels[i].wavelength_pm = numbers[FIXED_NUMBERS + 2 * i + 1];
        channels[i].name = next_text(&texts);
        channels[i].unit = next_text(&texts);
    }
    config.buffer =
        allocate((size_t)config.buffer_samples * config.channel_count * config.value_bytes);
    if (!gp_meter_init(&meter, &config)) {
        fail("gp_meter_init refused the configuration.");
    }
}

static void send_packets(size_t capacity)
{
    uint8_t *packet = allocate(capacity);
    for (size_t size; (size = gp_meter_next_packet(&meter, packet, capacity)) > 0;) {
        tell('P', NULL, 0, packet, size);
    }
    free(packet);
}

static void call(int letter, const uint32_t *numbers, const uint8_t *data, size_t size)
{
    switch (letter) {
    case 'i': boot(numbers, (const char *)data); break;
    case 'r': gp_meter_receive(&meter, data, size); break;
    case 'p': send_packets(numbers[0]); break;
    case 'a': gp_meter_add_samples(&meter, data, numbers[0]); break;
    case 'k': gp_meter_skip_samples(&meter, numbers[0]); break;
    case 's': gp_meter_set_sensors(&meter, numbers[0], (uint8_t)numbers[1]); break;
    case 'b': gp_meter_press_button(&meter); break;
    case 'c': gp_meter_clock_lost(&meter); break;
    case 'l': gp_meter_link_changed(&meter); break;
    case 'n': gp_meter_announce(&meter); break;
    case 't': gp_meter_tick(&meter, numbers[0]); break;
    default: fail("A call is unknown. Build this program from the installed glucopulse's files.");
    }
}

int main(void)
{
#ifdef _WIN32
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
#endif
    static uint32_t numbers[MOST_NUMBERS];
    for (int letter; (letter = getchar()) != EOF;) {
        const uint32_t count = read_number(), size = read_number();
        for (uint32_t i = 0; i < count; i++) {
            numbers[i % MOST_NUMBERS] = read_number();
        }
        uint8_t *data = allocate(size);
        if (fread(data, 1, size, stdin) != size) {
            fail("A message is cut short.");
        }
        call(letter, numbers, data, size);
        if (letter != 'i') { /* The configuration keeps pointing into its message. */
            free(data);
        }
        tell('.', NULL, 0, NULL, 0);
        fflush(stdout);
    }
    return EXIT_SUCCESS;
}

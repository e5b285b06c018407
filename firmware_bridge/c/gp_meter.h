/* The meter's side of the glucopulse meter protocol, versions 1 and 2. MIT licence.
 *
 * Portable C99 with no heap and no OS calls; the compiler may want memset. Nothing here locks: call
 * all the functions of one meter from one thread, and none of them from inside a callback.
 */
#ifndef GP_METER_H
#define GP_METER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define GP_SERVICE_UUID "8f1c0001-5b6e-4c1d-9a37-6d2e0b7c4a51"
#define GP_COMMAND_UUID "8f1c0002-5b6e-4c1d-9a37-6d2e0b7c4a51"
#define GP_DATA_UUID "8f1c0003-5b6e-4c1d-9a37-6d2e0b7c4a51"

#define GP_SMALLEST_PACKET 20u
#define GP_LARGEST_PACKET 512u
#define GP_LARGEST_SERIAL_PACKET 253u
#define GP_SERIAL_OVERHEAD 3u
#define GP_LABEL_BYTES 30u
#define GP_NO_NUMBER 0xFFFFu
#define GP_NO_TREND (-128)
#define GP_UNKNOWN_BATTERY 0xFFu

enum gp_format { GP_UNSIGNED, GP_SIGNED, GP_FLOAT };
enum gp_kind { GP_OTHER, GP_PPG, GP_ECG };
enum gp_unit { GP_MG_DL, GP_TENTHS_MMOL_L };
enum gp_status {
    GP_OK,
    GP_UNVERIFIED,
    GP_UNFAMILIAR,
    GP_NOT_CALIBRATED,
    GP_EXPIRED,
    GP_WRONG_METER,
    GP_NEEDS_CHECK,
    GP_POOR_SIGNAL,
    GP_RATE_MISMATCH
};
enum gp_warning { GP_NO_WARNING, GP_MAY_BE_LOW, GP_MAY_BE_VERY_HIGH };

typedef struct {
    uint8_t kind;           /* enum gp_kind */
    uint32_t wavelength_pm; /* 660 nm is 660000; 0 for none */
    const char *name;
    const char *unit; /* may be NULL */
} gp_channel;

/* A value, a label, or neither. With any status but GP_OK, mark the first two as unreliable. */
typedef struct {
    uint8_t status;            /* enum gp_status, or a later one */
    uint8_t unit;              /* enum gp_unit */
    uint16_t value, low, high; /* the digits to show, or GP_NO_NUMBER */
    int8_t trend;              /* 0.1 mg/dL a minute, or GP_NO_TREND */
    uint32_t unix_time;        /* of the measurement; 0 if unknown */
    uint16_t valid_for_s;
    uint8_t label_length;
    const char *label; /* UTF-8 from the host, not terminated, valid during the callback only */
    uint8_t warning;   /* enum gp_warning; always GP_NO_WARNING unless you set shows_warnings */
} gp_display;

/* Must outlive the meter. Texts are UTF-8 of at most 255 bytes. */
typedef struct {
    const char *model, *serial, *firmware;
    const gp_channel *channels;
    uint8_t channel_count;
    uint8_t format;         /* enum gp_format */
    uint8_t value_bytes;    /* 1 to 4; for GP_FLOAT 4 or 8 */
    uint8_t converter_bits; /* 0 if not stated */
    uint32_t rate_samples, rate_seconds;
    uint8_t gain_levels;          /* 0 if the gain is fixed */
    uint16_t largest_led_current; /* in 0.1 mA; 0 if the current is fixed */
    uint32_t first_index;

    uint8_t *buffer; /* buffer_samples * channel_count * value_bytes bytes */
    uint32_t buffer_samples;

    /* Arguments are in range. Return false if the hardware fails. Each gets `context`. */
    void *context;
    bool (*set_sampling)(void *context, bool on);
    bool (*show)(void *context, const gp_display *display); /* NULL means blank the screen */
    bool (*set_led)(void *context, uint8_t channel, uint16_t current); /* NULL if fixed */
    bool (*set_gain)(void *context, uint8_t channel, uint8_t level);   /* NULL if fixed */
    bool (*set_clock)(void *context, uint32_t unix_time, int16_t utc_offset_min); /* may be NULL */

    /* Set this once `show` draws gp_display.warning; the meter then speaks version 2. Without it,
     * a warning comes as a label, with no number. */
    bool shows_warnings;
} gp_config;

/* Allocate one; its fields are private. */
typedef struct {
    const gp_config *config;
    uint32_t stream, first_index, next_index;
    uint32_t held;     /* samples in the buffer */
    uint32_t write_at; /* byte offset of the next sample */
    /* Places in the buffer, counted in values back from its newest end. */
    uint32_t unsent, resend_from, resend_to;
    uint32_t display_ms;
    uint16_t page_offset;
    uint8_t state[3], announced[3];
    bool reply_due;
    uint8_t reply_opcode, reply_token, reply_result;
    char label[GP_LABEL_BYTES];
    uint8_t line[GP_SMALLEST_PACKET + 1], line_length; /* a command, as it came on a serial line */
    uint16_t quiet_ms;
} gp_meter;

/* Returns false, and the meter must not be used, if the configuration breaks the protocol. */
bool gp_meter_init(gp_meter *meter, const gp_config *config);

/* Hand over each write to the Command characteristic. */
void gp_meter_receive(gp_meter *meter, const uint8_t *packet, size_t length);

/* Fills `packet` with the next notification and returns its length, or 0 if nothing waits.
 * `capacity` is the ATT MTU less 3. Call this whenever the stack has room for a notification. */
size_t gp_meter_next_packet(gp_meter *meter, uint8_t *packet, size_t capacity);

/* On a serial line, use these two instead. Hand over each byte that arrives. */
void gp_meter_receive_byte(gp_meter *meter, uint8_t byte);

/* Fills `bytes` with the next packet, framed, and returns the count to write, or 0. It needs a
 * `capacity` of GP_SMALLEST_PACKET + GP_SERIAL_OVERHEAD or more. */
size_t gp_meter_next_bytes(gp_meter *meter, uint8_t *bytes, size_t capacity);

/* Hand over whole samples: a little-endian value for each channel. Ignored unless streaming. */
void gp_meter_add_samples(gp_meter *meter, const uint8_t *samples, uint32_t count);

/* Count samples that were lost before they got here, as when the sensor's FIFO overflows. */
void gp_meter_skip_samples(gp_meter *meter, uint32_t count);

void gp_meter_set_sensors(gp_meter *meter, bool finger_on, uint8_t battery_percent);
void gp_meter_press_button(gp_meter *meter);
void gp_meter_clock_lost(gp_meter *meter);

/* Has the state sent although it has not changed. gp_meter_next_bytes does so by itself. */
void gp_meter_announce(gp_meter *meter);

/* Call at each connection and disconnection. The stream goes on. */
void gp_meter_link_changed(gp_meter *meter);

/* Call about once a second, connected or not, with the time since the last call. On a serial
 * line, call it at least every 100 ms. */
void gp_meter_tick(gp_meter *meter, uint32_t elapsed_ms);

/* English for the screen. Each is empty for GP_OK and GP_NO_WARNING. */
const char *gp_status_words(uint8_t status);
const char *gp_warning_words(uint8_t warning);

#ifdef __cplusplus
}
#endif

#endif

/* See gp_meter.h. Rule numbers are those of the protocol document. MIT licence. */
#include "gp_meter.h"

enum { DESCRIBE = 1, START, STOP, POLL, RESEND, SET_LED, SET_GAIN, SET_CLOCK, LABEL, SHOW, WARN };
enum { FRAME = 1, STATE, REPLY };
enum { DONE, UNKNOWN_COMMAND, BAD_LENGTH, BAD_VALUE, FAILED };
enum { FLAGS, BATTERY, PRESSES, STATE_BYTES };
enum { STREAMING = 1, FINGER_ON = 2, CLOCK_SET = 4 };
enum { BASE_VERSION = 1, VERSION = 2, CRC_BYTES = 2, COMMAND_OVERHEAD = 4, LONGEST_TEXT = 255 };

/* By opcode. For LABEL it is the least. */
static const uint8_t argument_bytes[] = {0, 2, 4, 0, 4, 6, 3, 2, 6, 1, 16, 16};

/* Bytes */

/* Drops the first `skip` bytes and any past `end`, so that a long text can be sent in pages. */
typedef struct {
    uint8_t *at, *end;
    uint32_t skip, total;
} writer;

static void put(writer *out, uint32_t value, unsigned bytes)
{
    for (; bytes > 0; bytes--, value >>= 8) {
        if (out->total++ >= out->skip && out->at != out->end) {
            *out->at++ = (uint8_t)value;
        }
    }
}

static void put_text(writer *out, const char *text)
{
    uint32_t length = 0;
    while (text && length < LONGEST_TEXT && text[length]) {
        length++;
    }
    put(out, length, 1);
    for (uint32_t i = 0; i < length; i++) {
        put(out, (uint8_t)text[i], 1);
    }
}

static uint16_t get16(const uint8_t *at)
{
    return (uint16_t)(at[0] | (unsigned)at[1] << 8);
}

static uint32_t get32(const uint8_t *at)
{
    return get16(at) | (uint32_t)get16(at + 2) << 16;
}

/* Two's complement by arithmetic, because C99 leaves the cast to the compiler. */
static int32_t with_sign(int32_t value, int32_t sign_bit)
{
    return (value ^ sign_bit) - sign_bit;
}

static uint16_t crc16(const uint8_t *data, size_t length)
{
    uint16_t crc = 0xFFFF;
    while (length--) {
        unsigned mixed = (unsigned)(crc >> 8) ^ *data++;
        mixed ^= mixed >> 4;
        crc = (uint16_t)((unsigned)crc << 8 ^ mixed << 12 ^ mixed << 5 ^ mixed);
    }
    return crc;
}

static uint32_t smaller(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

/* Description */

static void put_description(writer *out, const gp_config *config)
{
    put(out, BASE_VERSION, 1);
    put(out, config->format, 1);
    put(out, config->value_bytes, 1);
    put(out, config->converter_bits, 1);
    put(out, config->rate_samples, 4);
    put(out, config->rate_seconds, 4);
    put(out, config->buffer_samples, 4);
    put(out, config->gain_levels, 1);
    put(out, config->largest_led_current, 2);
    put_text(out, config->model);
    put_text(out, config->serial);
    put_text(out, config->firmware);
    put(out, config->channel_count, 1);
    for (unsigned i = 0; i < config->channel_count; i++) {
        put(out, config->channels[i].kind, 1);
        put(out, config->channels[i].wavelength_pm, 4);
        put_text(out, config->channels[i].name);
        put_text(out, config->channels[i].unit);
    }
    if (config->shows_warnings) {
        put(out, VERSION, 1);
    }
}

static uint32_t description_length(const gp_config *config)
{
    writer counter = {NULL, NULL, 0, 0};
    put_description(&counter, config);
    return counter.total;
}

/* The ring buffer */

static uint32_t sample_bytes(const gp_config *config)
{
    return (uint32_t)config->channel_count * config->value_bytes;
}

/* How many samples back a place is, counting one that it cuts. */
static uint32_t samples_back(const gp_meter *meter, uint32_t values)
{
    return (values + meter->config->channel_count - 1) / meter->config->channel_count;
}

static void cancel_sending(gp_meter *meter)
{
    meter->unsent = meter->resend_from = meter->resend_to = 0;
}

void gp_meter_add_samples(gp_meter *meter, const uint8_t *samples, uint32_t count)
{
    const gp_config *config = meter->config;
    const uint32_t size = sample_bytes(config), channels = config->channel_count;
    for (; count > 0 && (meter->state[FLAGS] & STREAMING); count--) {
        for (uint32_t i = 0; i < size; i++) {
            config->buffer[meter->write_at++] = *samples++;
        }
        meter->write_at %= config->buffer_samples * size;
        meter->next_index++;
        meter->held = smaller(meter->held + 1, config->buffer_samples);
        meter->unsent = smaller(meter->unsent + channels, meter->held * channels);
        meter->resend_from = smaller(meter->resend_from + channels, meter->held * channels);
        meter->resend_to = smaller(meter->resend_to + channels, meter->held * channels);
    }
}

void gp_meter_skip_samples(gp_meter *meter, uint32_t count)
{
    if (count > 0 && (meter->state[FLAGS] & STREAMING)) {
        meter->next_index += count;
        meter->held = 0;
        cancel_sending(meter);
    }
}

/* Sends from the place `*from` towards `to`, and moves `*from` on. */
static void put_frame(writer *out, const gp_meter *meter, uint32_t *from, uint32_t to)
{
    const gp_config *config = meter->config;
    const uint32_t ring_bytes = config->buffer_samples * sample_bytes(config);
    const uint32_t back = samples_back(meter, *from);
    uint32_t at = meter->write_at + ring_bytes - *from * config->value_bytes;
    put(out, FRAME, 1);
    put(out, meter->next_index - back, 4);
    put(out, back * config->channel_count - *from, 1);
    const uint32_t room = (uint32_t)(out->end - out->at) / config->value_bytes;
    const uint32_t values = smaller(*from - to, room);
    for (uint32_t i = 0; i < values * config->value_bytes; i++) {
        put(out, config->buffer[at++ % ring_bytes], 1);
    }
    *from -= values;
}

/* Commands */

static void set_flag(gp_meter *meter, unsigned flag, bool on)
{
    meter->state[FLAGS] = (uint8_t)((meter->state[FLAGS] & ~flag) | (on ? flag : 0));
}

static bool set_streaming(gp_meter *meter, bool on)
{
    const gp_config *config = meter->config;
    const bool was_on = meter->state[FLAGS] & STREAMING;
    cancel_sending(meter);
    if (on != was_on && !config->set_sampling(config->context, on)) {
        return false;
    }
    set_flag(meter, STREAMING, on);
    return true;
}

static uint8_t outcome(bool succeeded)
{
    return succeeded ? DONE : FAILED;
}

static uint8_t start(gp_meter *meter, uint32_t stream)
{
    if (stream == 0) {
        return BAD_VALUE;
    }
    if (stream == meter->stream && (meter->state[FLAGS] & STREAMING)) {
        return DONE; /* S1 */
    }
    if (!set_streaming(meter, false)) {
        return FAILED;
    }
    meter->held = 0;
    meter->stream = stream;
    meter->first_index = meter->next_index;
    return outcome(set_streaming(meter, true));
}

static uint8_t resend(gp_meter *meter, uint32_t first, uint32_t count)
{
    const uint32_t sent = samples_back(meter, meter->unsent);
    uint32_t from = meter->next_index - first;
    if (from > 0x80000000u) {
        from = 0; /* not measured yet */
    }
    const uint32_t wanted_to = from - smaller(count, from);
    from = smaller(from, meter->held);
    meter->resend_from = from * meter->config->channel_count;
    meter->resend_to = smaller(wanted_to > sent ? wanted_to : sent, from);
    meter->resend_to *= meter->config->channel_count;
    return DONE;
}

static uint8_t store_label(gp_meter *meter, size_t offset, const uint8_t *text, size_t length)
{
    if (offset + length > GP_LABEL_BYTES) {
        return BAD_VALUE;
    }
    for (size_t i = 0; i < length; i++) {
        ((uint8_t *)meter->label)[offset + i] = text[i];
    }
    return DONE;
}

static uint8_t show(gp_meter *meter, const uint8_t *in, bool warns)
{
    const gp_display display = {
        .status = in[0],
        .unit = in[1],
        .value = get16(in + 2),
        .low = get16(in + 4),
        .high = get16(in + 6),
        .trend = (int8_t)(warns ? GP_NO_TREND : with_sign(in[8], 0x80)),
        .unix_time = get32(in + 9),
        .valid_for_s = get16(in + 13),
        .label_length = in[15],
        .label = meter->label,
        .warning = warns ? in[8] : (uint8_t)GP_NO_WARNING,
    };
    const int results = (display.value != GP_NO_NUMBER) + (display.label_length > 0);
    if (display.unit > GP_TENTHS_MMOL_L || display.label_length > GP_LABEL_BYTES || results > 1 ||
        (warns ? display.warning != GP_MAY_BE_LOW && display.warning != GP_MAY_BE_VERY_HIGH
               : results == 0 && display.status == GP_OK)) {
        return BAD_VALUE; /* V1, V6 */
    }
    if (!meter->config->show(meter->config->context, display.valid_for_s ? &display : NULL)) {
        meter->display_ms = 1; /* Blank what is left: an outdated value, or half of this one. */
        return FAILED;
    }
    meter->display_ms = (uint32_t)display.valid_for_s * 1000u;
    return DONE;
}

static uint8_t execute(gp_meter *meter, uint8_t opcode, const uint8_t *in, size_t length)
{
    const gp_config *config = meter->config;
    if (opcode < DESCRIBE || opcode > (config->shows_warnings ? WARN : SHOW)) {
        return UNKNOWN_COMMAND;
    }
    if (opcode == LABEL ? length < 1 || length > GP_SMALLEST_PACKET - COMMAND_OVERHEAD
                        : length != argument_bytes[opcode]) {
        return BAD_LENGTH;
    }
    switch (opcode) {
    case DESCRIBE:
        meter->page_offset = get16(in);
        return meter->page_offset > description_length(config) ? BAD_VALUE : DONE;
    case START:
        return start(meter, get32(in));
    case STOP:
        return outcome(set_streaming(meter, false));
    case RESEND:
        return resend(meter, get32(in), get16(in + 4));
    case SET_LED:
        if (in[0] >= config->channel_count || config->largest_led_current == 0 ||
            get16(in + 1) > config->largest_led_current) {
            return BAD_VALUE;
        }
        return outcome(config->set_led(config->context, in[0], get16(in + 1)));
    case SET_GAIN:
        if (in[0] >= config->channel_count || in[1] >= config->gain_levels) {
            return BAD_VALUE;
        }
        return outcome(config->set_gain(config->context, in[0], in[1]));
    case SET_CLOCK:
        if (config->set_clock && !config->set_clock(config->context, get32(in),
                                                    (int16_t)with_sign(get16(in + 4), 0x8000))) {
            return FAILED;
        }
        set_flag(meter, CLOCK_SET, true);
        return DONE;
    case LABEL:
        return store_label(meter, in[0], in + 1, length - 1);
    case SHOW:
    case WARN:
        return show(meter, in, opcode == WARN);
    default: /* POLL only asks. */
        return DONE;
    }
}

void gp_meter_receive(gp_meter *meter, const uint8_t *packet, size_t length)
{
    if (length < COMMAND_OVERHEAD ||
        crc16(packet, length - CRC_BYTES) != get16(packet + length - CRC_BYTES)) {
        return; /* P2 */
    }
    meter->reply_result = execute(meter, packet[0], packet + 2, length - COMMAND_OVERHEAD);
    meter->reply_opcode = packet[0];
    meter->reply_token = packet[1];
    meter->reply_due = true;
}

/* Notifications */

static uint32_t state_word(const uint8_t *state)
{
    return get16(state) | (uint32_t)state[PRESSES] << 16;
}

static void put_reply(writer *out, const gp_meter *meter)
{
    const uint32_t oldest = meter->next_index - meter->held;
    put(out, REPLY, 1);
    put(out, meter->reply_token, 1);
    put(out, meter->reply_result, 1);
    switch (meter->reply_result == DONE ? meter->reply_opcode : 0) {
    case DESCRIBE:
        put(out, description_length(meter->config), 2);
        out->skip = out->total + meter->page_offset;
        put_description(out, meter->config);
        break;
    case START:
        put(out, meter->first_index, 4);
        break;
    case POLL:
        put(out, state_word(meter->state), STATE_BYTES);
        put(out, meter->stream, 4);
        put(out, oldest, 4);
        put(out, meter->next_index - samples_back(meter, meter->unsent), 4);
        break;
    case RESEND:
        put(out, oldest, 4);
        break;
    default:
        break;
    }
}

size_t gp_meter_next_packet(gp_meter *meter, uint8_t *packet, size_t capacity)
{
    if (capacity < GP_SMALLEST_PACKET) {
        return 0;
    }
    capacity = capacity < GP_LARGEST_PACKET ? capacity : GP_LARGEST_PACKET;
    writer out = {packet, packet + capacity - CRC_BYTES, 0, 0};
    if (meter->reply_due) {
        meter->reply_due = false;
        put_reply(&out, meter);
    } else if (state_word(meter->state) != state_word(meter->announced)) {
        put(&out, STATE, 1);
        for (unsigned i = 0; i < STATE_BYTES; i++) {
            put(&out, meter->announced[i] = meter->state[i], 1);
        }
    } else if (meter->resend_from > meter->resend_to) {
        put_frame(&out, meter, &meter->resend_from, meter->resend_to);
    } else if (meter->unsent > 0) {
        put_frame(&out, meter, &meter->unsent, 0);
    } else {
        return 0;
    }
    const size_t length = (size_t)(out.at - packet);
    const uint16_t crc = crc16(packet, length);
    packet[length] = (uint8_t)crc;
    packet[length + 1] = (uint8_t)(crc >> 8);
    return length + CRC_BYTES;
}

/* A serial line. In COBS each zero gives way to the distance to the next, so that zeros can part
 * the packets. */

enum { LONGEST_QUIET_MS = 250 };

void gp_meter_receive_byte(gp_meter *meter, uint8_t byte)
{
    const size_t length = meter->line_length;
    if (byte != 0) {
        if (length < sizeof meter->line) {
            meter->line[length] = byte;
        }
        meter->line_length = (uint8_t)(length <= sizeof meter->line ? length + 1 : length);
        return;
    }
    meter->line_length = 0;
    if (length == 0 || length > sizeof meter->line) {
        return;
    }
    size_t at = 0;
    while (at < length) {
        const uint8_t distance = meter->line[at];
        meter->line[at] = 0;
        at += distance;
    }
    if (at == length) {
        gp_meter_receive(meter, meter->line + 1, length - 1);
    }
}

size_t gp_meter_next_bytes(gp_meter *meter, uint8_t *bytes, size_t capacity)
{
    if (capacity < GP_SMALLEST_PACKET + GP_SERIAL_OVERHEAD) {
        return 0;
    }
    if (meter->quiet_ms >= LONGEST_QUIET_MS) {
        gp_meter_announce(meter); /* U3 */
    }
    capacity -= GP_SERIAL_OVERHEAD;
    capacity = capacity < GP_LARGEST_SERIAL_PACKET ? capacity : GP_LARGEST_SERIAL_PACKET;
    const size_t length = gp_meter_next_packet(meter, bytes + 2, capacity);
    if (length == 0) {
        return 0;
    }
    meter->quiet_ms = 0;
    bytes[0] = bytes[1] = bytes[length + 2] = 0;
    for (size_t at = length + 1, zero = length + 2; at > 0; at--) {
        if (bytes[at] == 0) {
            bytes[at] = (uint8_t)(zero - at);
            zero = at;
        }
    }
    return length + GP_SERIAL_OVERHEAD;
}

/* The rest of the board */

static bool is_valid(const gp_config *config)
{
    const unsigned bytes = config->value_bytes;
    const bool format_exists = config->format == GP_FLOAT
                                   ? bytes == 4 || bytes == 8
                                   : config->format < GP_FLOAT && bytes >= 1 && bytes <= 4;
    return format_exists && config->converter_bits <= 8 * bytes && config->channels &&
           config->channel_count && config->rate_samples && config->rate_seconds &&
           config->serial && config->serial[0] && config->buffer && config->buffer_samples &&
           config->buffer_samples <= UINT32_MAX / 4 / sample_bytes(config) &&
           config->set_sampling && config->show && (config->set_gain || !config->gain_levels) &&
           (config->set_led || !config->largest_led_current) &&
           description_length(config) <= UINT16_MAX;
}

bool gp_meter_init(gp_meter *meter, const gp_config *config)
{
    *meter = (gp_meter){.config = config};
    meter->first_index = meter->next_index = config->first_index;
    meter->state[FLAGS] = meter->announced[FLAGS] = FINGER_ON;
    meter->state[BATTERY] = meter->announced[BATTERY] = GP_UNKNOWN_BATTERY;
    return is_valid(config);
}

void gp_meter_set_sensors(gp_meter *meter, bool finger_on, uint8_t battery_percent)
{
    set_flag(meter, FINGER_ON, finger_on);
    meter->state[BATTERY] = battery_percent;
}

void gp_meter_press_button(gp_meter *meter)
{
    meter->state[PRESSES]++;
}

void gp_meter_clock_lost(gp_meter *meter)
{
    set_flag(meter, CLOCK_SET, false);
}

void gp_meter_announce(gp_meter *meter)
{
    meter->announced[FLAGS] = UINT8_MAX; /* which no state equals */
}

void gp_meter_link_changed(gp_meter *meter)
{
    meter->reply_due = false;
    cancel_sending(meter);
}

void gp_meter_tick(gp_meter *meter, uint32_t elapsed_ms)
{
    meter->quiet_ms += (uint16_t)smaller(elapsed_ms, (uint32_t)LONGEST_QUIET_MS - meter->quiet_ms);
    if (meter->display_ms > elapsed_ms) {
        meter->display_ms -= elapsed_ms;
    } else if (meter->display_ms > 0) {
        /* V4. If blanking fails, it is tried again at the next tick. */
        meter->display_ms = meter->config->show(meter->config->context, NULL) ? 0 : 1;
    }
}

/* Words */

const char *gp_status_words(uint8_t status)
{
    static const char *const words[] = {
        "", "Not verified", "Unfamiliar signal", "Not calibrated", "Calibration expired",
        "Wrong meter", "Needs a check", "Poor signal", "Wrong sample rate",
    };
    return status <= GP_RATE_MISMATCH ? words[status] : "Not reliable";
}

const char *gp_warning_words(uint8_t warning)
{
    if (warning == GP_NO_WARNING) {
        return "";
    }
    return warning == GP_MAY_BE_LOW ? "May be low: test now" : "May be very high: test now";
}

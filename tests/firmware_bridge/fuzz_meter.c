/* Calls the library at random, with arbitrary bytes, a link that is often too busy and callbacks
 * that fail. Each value is a function of its place, so every frame can be checked. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "gp_meter.h"

static uint32_t seed = 1, frames, shown, draws;
static bool sampling, half_drawn;

static uint32_t below(uint32_t limit)
{
    seed ^= seed << 13, seed ^= seed >> 17, seed ^= seed << 5;
    return seed % limit;
}

static uint8_t byte_at(uint32_t index, uint32_t offset)
{
    return (uint8_t)((index * 2654435761u + offset * 40503u) >> 11);
}

static uint16_t crc_by_bits(const uint8_t *data, size_t length)
{
    unsigned crc = 0xFFFF;
    for (size_t bit = 0; bit < 8 * length; bit++) {
        crc = crc << 1 ^ (((crc >> 15 ^ (unsigned)data[bit / 8] >> (7 - bit % 8)) & 1) * 0x1021);
    }
    return (uint16_t)crc;
}

static bool set_sampling(void *context, bool on)
{
    (void)context;
    assert(on != sampling);
    return below(8) && (sampling = on, true);
}

static bool show(void *context, const gp_display *display)
{
    (void)context;
    assert(!display || display->label_length <= GP_LABEL_BYTES);
    shown += display != NULL;
    half_drawn = !below(8);
    draws++;
    return !half_drawn;
}

static void command(gp_meter *meter, uint32_t next_index)
{
    static const uint8_t usual[] = {4, 6, 8, 4, 8, 10, 7, 6, 10, 9, 20, 4};
    const uint8_t opcode = (uint8_t)below(sizeof usual);
    const size_t length = below(8) ? usual[opcode] : below(40);
    uint8_t *packet = malloc(length);
    for (size_t i = 0; i < length; i++) {
        packet[i] = i ? (uint8_t)(below(2) ? below(2) : below(256)) : opcode;
    }
    const uint32_t near = next_index + 5 - below(60);
    for (size_t i = 0; opcode == 5 && length == 10 && i < 4; i++) {
        packet[2 + i] = (uint8_t)(near >> 8 * i);
    }
    if (length >= 2 && below(16)) {
        const uint16_t crc = crc_by_bits(packet, length - 2);
        packet[length - 2] = (uint8_t)crc, packet[length - 1] = (uint8_t)(crc >> 8);
    }
    gp_meter_receive(meter, packet, length);
    free(packet);
}

static void notify(gp_meter *meter, const gp_config *config)
{
    const size_t capacity = below(4) ? 19 + below(8) : below(600);
    uint8_t *packet = malloc(capacity);
    const size_t length = gp_meter_next_packet(meter, packet, capacity);
    if (length) {
        assert(length <= capacity && length <= GP_LARGEST_PACKET);
        assert(crc_by_bits(packet, length - 2) == (packet[length - 2] | packet[length - 1] << 8));
    }
    if (length && packet[0] == 1) {
        const uint32_t size = (uint32_t)config->channel_count * config->value_bytes;
        uint32_t index = 0, offset = (uint32_t)packet[5] * config->value_bytes;
        for (size_t i = 4; i > 0; i--) {
            index = index << 8 | packet[i];
        }
        assert(offset < size && length > 8 && (length - 8) % config->value_bytes == 0);
        for (size_t i = 6; i < length - 2; i++, offset++) {
            assert(packet[i] == byte_at(index + offset / size, offset % size));
        }
        frames++;
    }
    free(packet);
}

static void run_one_meter(void)
{
    static const gp_channel channels[9];
    gp_config config = {
        .serial = "F", .channels = channels, .channel_count = (uint8_t)(1 + below(9)),
        .value_bytes = (uint8_t)(1 + below(4)), .rate_samples = 1, .rate_seconds = 1,
        .first_index = 0u - below(200), .buffer_samples = 1 + below(50),
        .set_sampling = set_sampling, .show = show,
    };
    const uint32_t size = (uint32_t)config.channel_count * config.value_bytes;
    uint32_t next_index = config.first_index;
    uint8_t sample[9 * 4];
    gp_meter meter;
    sampling = half_drawn = false;
    assert(!gp_meter_init(&meter, &config));
    config.buffer = malloc(config.buffer_samples * size);
    assert(gp_meter_init(&meter, &config));
    for (int step = 0; step < 3000; step++) {
        const uint32_t choice = below(100), count = below(12);
        if (choice < 25) {
            command(&meter, next_index);
        } else if (choice < 75) {
            notify(&meter, &config);
        } else if (choice < 95) {
            for (uint32_t row = 0; row < count; row++, next_index += sampling) {
                for (uint32_t i = 0; i < size; i++) {
                    sample[i] = byte_at(next_index, i);
                }
                gp_meter_add_samples(&meter, sample, 1);
            }
        } else if (choice == 95) {
            gp_meter_skip_samples(&meter, count);
            next_index += sampling * count;
        } else if (choice == 96) {
            gp_meter_link_changed(&meter);
        } else {
            const uint32_t least_draws = draws + half_drawn;
            gp_meter_tick(&meter, below(2) ? 30 : 1 + below(UINT32_MAX));
            assert(draws >= least_draws);
        }
    }
    free(config.buffer);
}

int main(void)
{
    for (int meter = 0; meter < 200; meter++) {
        run_one_meter();
    }
    printf("%lu %lu\n", (unsigned long)frames, (unsigned long)shown);
    return 0;
}

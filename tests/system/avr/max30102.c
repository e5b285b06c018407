/* A MAX30102 that plays a recording, from its top each time that it wakes. */
#include <stdio.h>
#include <string.h>

#include "parts.h"

enum { WR_PTR = 4, OVF_COUNTER, RD_PTR, FIFO_DATA, FIFO_CONFIG, MODE, SPO2, LED1_PA = 0x0C };
enum { PART_ID = 0xFF, SLOTS = 32, STEPS_AT_7_MA = 35, FULL_SCALE = 0x3FFFF, AMBIENT = 900 };

bool max30102_finger = true;
static uint32_t light[100000][2], rows, row, phase;
static uint8_t registers[256], fifo[SLOTS][6], pointer, byte_in_slot;
static bool pointer_comes, full;

bool max30102_load(const char *path)
{
    FILE *file = fopen(path, "rb");
    rows = file ? fread(light, sizeof *light, sizeof light / sizeof *light, file) : 0;
    return rows > 0;
}

void max30102_power_on(void)
{
    memset(registers, 0, sizeof registers);
    full = false;
}

int max30102_rate_hz(void)
{
    static const int rates[] = {50, 100, 200, 400, 800, 1000, 1600, 3200};
    return registers[MODE] == 3 ? rates[registers[SPO2] >> 2 & 7] >> (registers[FIFO_CONFIG] >> 5) : 0;
}

static void advance(int which)
{
    registers[which] = (registers[which] + 1) % SLOTS;
}

static void measure(void)
{
    const uint32_t *counts = light[row++ % rows];
    if (full) {
        registers[OVF_COUNTER] += registers[OVF_COUNTER] < 31;
        if (!(registers[FIFO_CONFIG] & 0x10)) {
            return;
        }
        advance(RD_PTR);
    }
    for (int led = 0; led < 2; led++) {
        uint32_t value = counts[led] * registers[LED1_PA + led] / STEPS_AT_7_MA;
        value = max30102_finger ? value * 2 >> (registers[SPO2] >> 5 & 3) : AMBIENT;
        value = value < FULL_SCALE ? value : FULL_SCALE;
        value &= ~0u << (3 - (registers[SPO2] & 3)); /* Shorter pulses give fewer bits. */
        value |= 0xFC0000;                           /* The unused bits are not to be trusted. */
        for (int i = 0; i < 3; i++) {
            fifo[registers[WR_PTR]][3 * led + i] = value >> (16 - 8 * i);
        }
    }
    advance(WR_PTR);
    full = registers[WR_PTR] == registers[RD_PTR];
}

void max30102_pass_a_millisecond(void)
{
    for (phase += max30102_rate_hz(); phase >= 1000; phase -= 1000) {
        measure();
    }
}

static void start(void)
{
    pointer_comes = true;
}

static void write(uint8_t byte)
{
    if (pointer_comes) {
        pointer = byte;
        pointer_comes = byte_in_slot = 0;
        return;
    }
    if (pointer == MODE && byte != registers[MODE]) {
        row = phase = 0;
    }
    if (pointer == WR_PTR || pointer == RD_PTR) {
        byte %= SLOTS;
        full = false;
    }
    registers[pointer++] = byte;
}

static uint8_t read(void)
{
    if (pointer != FIFO_DATA) {
        registers[PART_ID] = 0x15;
        return registers[pointer++];
    }
    const uint8_t byte = fifo[registers[RD_PTR]][byte_in_slot++];
    if (byte_in_slot == 6) {
        full = byte_in_slot = registers[OVF_COUNTER] = 0;
        advance(RD_PTR);
    }
    return byte;
}

const i2c_part max30102 = {0x57, start, write, read};

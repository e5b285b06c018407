#include "GpMax30102.h"

#include <Arduino.h>
#include <Wire.h>

namespace {

const uint8_t I2C_ADDRESS = 0x57, PART_NUMBER = 0x15;
enum Register : uint8_t {
    WRITE_POINTER = 0x04,
    OVERFLOW_COUNTER,
    READ_POINTER,
    FIFO_DATA,
    FIFO_CONFIG,
    MODE_CONFIG,
    SPO2_CONFIG,
    LED_CURRENTS = 0x0C,
    PART_ID = 0xFF,
};
const uint8_t AVERAGE_OF_4 = 2 << 5, ROLL_OVER = 1 << 4;
const uint8_t RANGE_4096_NA = 1 << 5, AT_400_HZ = 3 << 2, PULSES_OF_411_US = 3;
const uint8_t RED_AND_INFRARED = 3, SHUT_DOWN = 1 << 7;
const uint8_t FIFO_SLOTS = 32;
// Nearer to full than this, the oldest sample could be overwritten while it is read.
const uint8_t MOST_WAITING = FIFO_SLOTS - 2;
// Infrared counts for each step of LED current. Adjust them to your enclosure.
const uint32_t FINGER_COMES = 700, FINGER_GOES = 500;

bool put(uint8_t target, uint8_t value)
{
    Wire.beginTransmission(I2C_ADDRESS);
    Wire.write(target);
    Wire.write(value);
    return Wire.endTransmission() == 0;
}

bool get(uint8_t source, uint8_t *bytes, uint8_t count)
{
    Wire.beginTransmission(I2C_ADDRESS);
    Wire.write(source);
    if (Wire.endTransmission(false) != 0 || Wire.requestFrom(I2C_ADDRESS, count) != count) {
        return false;
    }
    while (count--) {
        *bytes++ = Wire.read();
    }
    return true;
}

}  // namespace

bool GpMax30102::start()
{
    const bool started = stop() && put(FIFO_CONFIG, AVERAGE_OF_4 | ROLL_OVER) &&
                         put(SPO2_CONFIG, RANGE_4096_NA | AT_400_HZ | PULSES_OF_411_US) &&
                         put(LED_CURRENTS + RED_LED, currentSteps[RED_LED]) &&
                         put(LED_CURRENTS + INFRARED_LED, currentSteps[INFRARED_LED]) &&
                         put(WRITE_POINTER, 0) && put(OVERFLOW_COUNTER, 0) &&
                         put(READ_POINTER, 0) && put(MODE_CONFIG, RED_AND_INFRARED);
    if (started) {
        nextSlot = 0;
        emptiedAtMs = millis();
        outOfStep = false;
    }
    return running = started;
}

bool GpMax30102::stop()
{
    uint8_t part;
    if (!get(PART_ID, &part, 1) || part != PART_NUMBER ||
        !put(MODE_CONFIG, SHUT_DOWN | RED_AND_INFRARED)) {
        return false;
    }
    running = false;
    finger = true;
    return true;
}

bool GpMax30102::setCurrent(uint8_t channel, uint16_t tenthsOfMilliampere)
{
    const uint8_t steps = tenthsOfMilliampere / 2;
    if (!put(LED_CURRENTS + channel, steps)) {
        return false;
    }
    currentSteps[channel] = steps;
    return true;
}

bool GpMax30102::setGain(uint8_t channel, uint8_t level)
{
    static const uint16_t currents[GAIN_LEVELS] = {24, 36, 50, 70, 100, 140, 200, 280};
    return setCurrent(channel, currents[level]);
}

void GpMax30102::readInto(gp_meter *meter)
{
    uint8_t pointers[3];
    if (!running || !get(WRITE_POINTER, pointers, sizeof pointers)) {
        return;
    }
    // The sensor's overflow counter stops at 31. The write pointer never does, but it goes round,
    // so the clock says how many times it has.
    const uint32_t now = millis(), due = (now - emptiedAtMs) / (1000 / RATE_HZ);
    const uint8_t writeSlot = pointers[0] % FIFO_SLOTS, readSlot = pointers[2] % FIFO_SLOTS;
    uint32_t waiting = uint8_t(writeSlot - nextSlot) % FIFO_SLOTS;
    if (due > waiting) {
        waiting += (due - waiting + FIFO_SLOTS / 2) / FIFO_SLOTS * FIFO_SLOTS;
    }
    if (outOfStep || waiting > MOST_WAITING || readSlot != nextSlot) {
        skipAhead(meter, writeSlot, waiting, due);
        return;
    }
    for (; waiting > 0; waiting--) {
        uint8_t raw[CHANNELS * VALUE_BYTES];
        if (!get(FIFO_DATA, raw, sizeof raw)) {
            outOfStep = true;
            return;
        }
        raw[0] &= 3;  // The sensor sends the high byte first, and only 18 bits count.
        raw[3] &= 3;
        const uint8_t sample[] = {raw[2], raw[1], raw[0], raw[5], raw[4], raw[3]};
        gp_meter_add_samples(meter, sample, 1);
        lookForFinger(uint32_t(raw[3]) << 16 | uint32_t(raw[4]) << 8 | raw[5]);
        nextSlot = (nextSlot + 1) % FIFO_SLOTS;
        emptiedAtMs = now - (waiting - 1) * (1000 / RATE_HZ);
    }
}

void GpMax30102::skipAhead(gp_meter *meter, uint8_t writeSlot, uint32_t lost, uint32_t due)
{
    uint8_t mode;
    outOfStep = true;
    if (!get(MODE_CONFIG, &mode, 1)) {
        return;
    }
    if (mode != RED_AND_INFRARED) {  // It lost power, and its pointers with it.
        if (start()) {
            gp_meter_skip_samples(meter, due + 1);
        }
        running = true;  // If it did not start, the next call tries again.
    } else if (put(OVERFLOW_COUNTER, 0) && put(READ_POINTER, writeSlot)) {
        gp_meter_skip_samples(meter, lost);
        nextSlot = writeSlot;
        emptiedAtMs = millis();
        outOfStep = false;
    }
}

void GpMax30102::lookForFinger(uint32_t infrared)
{
    finger = infrared >= (finger ? FINGER_GOES : FINGER_COMES) * currentSteps[INFRARED_LED];
}

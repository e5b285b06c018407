// A MAX30102 on Wire: red and infrared light, 18 bits, 100 samples a second. MIT licence.
#pragma once

#include "gp_meter.h"

class GpMax30102 {
public:
    enum { RED_LED, INFRARED_LED, CHANNELS };
    enum { VALUE_BYTES = 3, BITS = 18, RATE_HZ = 100, GAIN_LEVELS = 8, LARGEST_CURRENT = 510 };

    // Each of these returns false if the sensor does not answer.
    bool start();
    bool stop();
    bool setCurrent(uint8_t channel, uint16_t tenthsOfMilliampere);
    bool setGain(uint8_t channel, uint8_t level);  // Two levels double the LED's current.

    // Hands over new samples, and counts lost ones as a gap. The sensor holds 0.3 s of them.
    void readInto(gp_meter *meter);

    // True also while the LEDs are off, when the sensor cannot tell.
    bool fingerOn() const { return finger; }

private:
    void skipAhead(gp_meter *meter, uint8_t writeSlot, uint32_t lost, uint32_t due);
    void lookForFinger(uint32_t infrared);

    uint8_t currentSteps[CHANNELS] = {35, 35};  // of 0.2 mA
    uint8_t nextSlot = 0;
    uint32_t emptiedAtMs = 0;
    bool running = false, outOfStep = false, finger = true;
};

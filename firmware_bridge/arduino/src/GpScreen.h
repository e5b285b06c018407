// Results on a 128 x 64 SSD1306 on Wire. It keeps no picture in RAM. MIT licence.
#pragma once

#include "gp_meter.h"

class GpScreen {
public:
    explicit GpScreen(uint8_t i2cAddress = 0x3C) : address(i2cAddress) {}

    // Each redraws the whole screen, and returns false if the display does not answer.
    bool show(const gp_display *display);  // NULL blanks it.
    bool say(const char *title, const char *text);

private:
    enum Ink { PLAIN, INVERTED };

    void begin();
    bool finish();
    void drawWarning(const char *words);
    void drawResult(const gp_display &display, uint8_t pages);
    void drawLine(const char *text, uint8_t width = 1, uint8_t pages = 1, Ink ink = PLAIN);
    void send(uint8_t control, const uint8_t *bytes, uint8_t count);

    uint8_t address, pagesDrawn = 0;
    bool answered = false;
};

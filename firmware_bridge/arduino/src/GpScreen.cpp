#include "GpScreen.h"

#include <Arduino.h>
#include <Wire.h>
#include <string.h>

#include "GpFont.h"

namespace {

// A page is a row of bytes, eight pixels high.
const uint8_t COLUMNS = 128, PAGES = 8, CELL = GP_GLYPH_COLUMNS + 1, LINE_LENGTH = COLUMNS / CELL;
const uint8_t COMMANDS = 0x00, PIXELS = 0x40, DISPLAY_ON = 0xAF;
const uint8_t CHUNK = 16;  // Wire's buffer holds 32 bytes on AVR.
const uint8_t SETTINGS[] = {
    0xD5, 0x80,  // the usual clock
    0xA8, 63,    // 64 rows,
    0xD3, 0,     // with no offset,
    0x40,        // from row 0
    0xDA, 0x12,  // how a 64-row panel is wired
    0xA1, 0xC8,  // column 0 on the left, page 0 at the top
    0x8D, 0x14,  // charge pump on
    0xA4, 0xA6,  // show the memory, not inverted
    0x20, 0,     // fill page after page,
    0x21, 0, COLUMNS - 1, 0x22, 0, PAGES - 1,  // over the whole screen
};

// One line of text. Whatever does not fit is left out.
struct Line {
    char text[LINE_LENGTH + 1] = {};
    uint8_t length = 0;

    Line &add(const char *more, size_t most = LINE_LENGTH)
    {
        for (; most > 0 && *more && length < LINE_LENGTH; most--) {
            text[length++] = *more++;
        }
        return *this;
    }

    Line &addNumber(uint16_t digits, uint8_t unit)
    {
        char number[8] = {}, *first = number + sizeof number - 1;
        if (unit == GP_TENTHS_MMOL_L) {
            *--first = '0' + digits % 10;
            *--first = '.';
            digits /= 10;
        }
        do {
            *--first = '0' + digits % 10;
        } while (digits /= 10);
        return add(first);
    }
};

Line unitAndRange(const gp_display &display)
{
    const bool hasLow = display.low != GP_NO_NUMBER, hasHigh = display.high != GP_NO_NUMBER;
    Line line;
    if (hasLow || hasHigh || display.value != GP_NO_NUMBER) {
        line.add(display.unit == GP_MG_DL ? "mg/dL" : "mmol/L");
    }
    if (hasLow) {
        line.add(hasHigh ? " (" : " (from ").addNumber(display.low, display.unit);
    }
    if (hasHigh) {
        line.add(hasLow ? "-" : " (up to ").addNumber(display.high, display.unit);
    }
    return line.add(hasLow || hasHigh ? ")" : "");
}

uint8_t glyphColumn(char letter, uint8_t column)
{
    const uint8_t glyph = (letter < ' ' || letter > '~' ? '?' : letter) - ' ';
    return column < GP_GLYPH_COLUMNS ? pgm_read_byte(&GP_FONT[glyph][column]) : 0;
}

// One page of a column that is stretched over several.
uint8_t stretched(uint8_t column, uint8_t page, uint8_t pages)
{
    uint8_t pixels = 0;
    for (uint8_t row = 0; column && row < 8; row++) {
        pixels |= (column >> uint8_t(page * 8 + row) / pages & 1) << row;
    }
    return pixels;
}

}  // namespace

bool GpScreen::show(const gp_display *display)
{
    begin();
    if (display) {
        if (display->warning) {
            drawWarning(gp_warning_words(display->warning));
        } else {
            drawLine("Not for treatment");
            drawLine("");
        }
        drawResult(*display, PAGES - 2 - pagesDrawn);
        drawLine(unitAndRange(*display).text);
        const bool flagged =
            display->status != GP_OK && (display->value != GP_NO_NUMBER || display->label_length);
        Line status;
        status.add(flagged ? "! " : "").add(gp_status_words(display->status));
        drawLine(status.text, 1, 1, flagged ? INVERTED : PLAIN);
    }
    return finish();
}

bool GpScreen::say(const char *title, const char *text)
{
    begin();
    drawLine("", 1, 2);
    drawLine(title, 2, 3);
    drawLine(text);
    return finish();
}

// The settings go out every time, so that a display that lost power comes back.
void GpScreen::begin()
{
    answered = true;
    pagesDrawn = 0;
    send(COMMANDS, SETTINGS, sizeof SETTINGS);
}

bool GpScreen::finish()
{
    drawLine("", 1, PAGES - pagesDrawn);
    send(COMMANDS, &DISPLAY_ON, 1);
    return answered;
}

void GpScreen::drawWarning(const char *words)
{
    const char *advice = strchr(words, ':') + 1;
    drawLine(Line().add(words, advice - words).text, 1, 2, INVERTED);
    drawLine(advice + 1, 1, 1, INVERTED);
    drawLine("");
}

void GpScreen::drawResult(const gp_display &display, uint8_t pages)
{
    Line line;
    if (display.value != GP_NO_NUMBER) {
        line.addNumber(display.value, display.unit);
        drawLine(line.text, line.length * pages <= LINE_LENGTH ? pages : 2, pages);
    } else if (display.label_length) {
        line.add(display.label, display.label_length);
        drawLine(line.text, 1, pages / 2);
        const uint8_t rest = display.label_length - line.length;
        drawLine(Line().add(display.label + line.length, rest).text, 1, pages / 2);
    } else {
        drawLine("No value", 2, 2);
        drawLine("", 1, pages - 2);
    }
}

// Centred, with each pixel `width` wide and `pages` high.
void GpScreen::drawLine(const char *text, uint8_t width, uint8_t pages, Ink ink)
{
    const int16_t used = strlen(text) * CELL * width, left = (COLUMNS - used) / 2;
    for (uint8_t page = 0; page < pages; page++, pagesDrawn++) {
        uint8_t chunk[CHUNK];
        for (int16_t x = 0; x < COLUMNS; x++) {
            uint8_t pixels = 0;
            if (x >= left && x < left + used) {
                const uint8_t column = uint8_t(x - left) / width;
                pixels = stretched(glyphColumn(text[column / CELL], column % CELL), page, pages);
            }
            chunk[x % CHUNK] = ink == INVERTED ? ~pixels : pixels;
            if (x % CHUNK == CHUNK - 1) {
                send(PIXELS, chunk, CHUNK);
            }
        }
    }
}

void GpScreen::send(uint8_t control, const uint8_t *bytes, uint8_t count)
{
    if (answered) {
        Wire.beginTransmission(address);
        Wire.write(control);
        Wire.write(bytes, count);
        answered = Wire.endTransmission() == 0;
    }
}

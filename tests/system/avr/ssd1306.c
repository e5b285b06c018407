/* A 128 x 64 SSD1306, in horizontal addressing mode only. */
#include <stdio.h>
#include <string.h>

#include "parts.h"

enum { MODE = 0x20, COLUMNS = 0x21, PAGES = 0x22, PUMP = 0x8D, ROWS = 0xA8, WIRING = 0xDA };

static uint8_t memory[8][128], arguments[256][2], command, wanted, taken, column, page;
static bool control_comes, is_data, on, left_to_right, top_down, inverted;

void ssd1306_power_on(void)
{
    memset(memory, 0xA5, sizeof memory);
    arguments[MODE][0] = 2;
    arguments[COLUMNS][1] = 127;
    arguments[PAGES][1] = 7;
}

void ssd1306_print(void)
{
    if (on && left_to_right && top_down && !inverted && arguments[PUMP][0] == 0x14 &&
        arguments[ROWS][0] == 63 && arguments[WIRING][0] == 0x12) {
        for (unsigned i = 0; i < sizeof memory; i++) {
            printf("%02x", memory[i / 128][i % 128]);
        }
    }
}

static void take_command(uint8_t byte)
{
    if (taken < wanted) {
        arguments[command][taken++] = byte;
        column = command == COLUMNS ? arguments[COLUMNS][0] : column;
        page = command == PAGES ? arguments[PAGES][0] : page;
        return;
    }
    command = byte;
    taken = 0;
    wanted = memchr("\x20\x81\x8D\xA8\xD3\xD5\xD9\xDA\xDB", byte, 9) != NULL;
    wanted += 2 * (byte == COLUMNS || byte == PAGES);
    switch (byte) {
    case 0xA0: case 0xA1: left_to_right = byte & 1; break;
    case 0xA6: case 0xA7: inverted = byte & 1; break;
    case 0xAE: case 0xAF: on = byte & 1; break;
    case 0xC0: case 0xC8: top_down = byte & 8; break;
    }
}

static void start(void)
{
    control_comes = true;
}

static void write(uint8_t byte)
{
    if (control_comes) {
        control_comes = false;
        is_data = byte & 0x40;
    } else if (!is_data) {
        take_command(byte);
    } else if (arguments[MODE][0] == 0) {
        memory[page % 8][column % 128] = byte;
        if (column++ == arguments[COLUMNS][1]) {
            column = arguments[COLUMNS][0];
            page = page == arguments[PAGES][1] ? arguments[PAGES][0] : page + 1;
        }
    }
}

static uint8_t read(void)
{
    return 0;
}

const i2c_part ssd1306 = {0x3C, start, write, read};

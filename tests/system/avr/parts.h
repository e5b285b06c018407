/* Models of the parts on the meter's I2C bus. They share no code with the sketch. */
#include <stdbool.h>
#include <stdint.h>

typedef struct {
    uint8_t address;
    void (*start)(void);
    void (*write)(uint8_t byte);
    uint8_t (*read)(void);
} i2c_part;

extern const i2c_part max30102, ssd1306;

extern bool max30102_finger;
/* The file has pairs of 32-bit counts, red and infrared, as seen with both LEDs at 7 mA. */
bool max30102_load(const char *path);
void max30102_power_on(void);
void max30102_pass_a_millisecond(void);
int max30102_rate_hz(void);

void ssd1306_power_on(void);
/* The memory in hexadecimal, or nothing if the panel would not show it upright and whole. */
void ssd1306_print(void);

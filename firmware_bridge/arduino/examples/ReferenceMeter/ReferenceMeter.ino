// A glucopulse meter on USB. For research: not a medical device, and not for treatment decisions.
//
//   MAX30102 and SSD1306 (128 x 64)   3.3 V, GND, SDA and SCL. A 5 V board needs a level shifter.
//   Button                            between BUTTON_PIN and GND
//
//   glucopulse record meter+serial:///dev/ttyACM0 --seconds 30 --out pulse.csv
//
// The port carries packets, so a serial monitor shows nothing readable. MIT licence.
#include <Glucopulse.h>
#include <Wire.h>

#ifdef __AVR__
#include <avr/sleep.h>
#if RAMEND < 0x2000
#error "This board has too little RAM for ten seconds of samples. Use one with 8 KB, like the Mega."
#endif
#endif

// Calibrations are tied to this, so give each meter that you build its own.
const char SERIAL_NUMBER[] = "REF-0001";
const uint8_t BUTTON_PIN = 2;
const uint16_t BUFFER_SAMPLES = 10 * GpMax30102::RATE_HZ;
const uint8_t TICK_MS = 30;  // Longer than a button bounces.

const gp_channel channels[] = {{GP_PPG, 660000, "660nm", NULL}, {GP_PPG, 880000, "880nm", NULL}};
uint8_t samples[BUFFER_SAMPLES * GpMax30102::CHANNELS * GpMax30102::VALUE_BYTES];
gp_config config;
gp_meter meter;
GpMax30102 sensor;
GpScreen screen(0x3C);  // Some displays are at 0x3D.
bool hasSensor, hasDrawn;

void describeMeter()
{
    config.model = "Reference meter";
    config.serial = SERIAL_NUMBER;
    config.firmware = "1.0.0";
    config.channels = channels;
    config.channel_count = GpMax30102::CHANNELS;
    config.format = GP_UNSIGNED;
    config.value_bytes = GpMax30102::VALUE_BYTES;
    config.converter_bits = GpMax30102::BITS;
    config.rate_samples = GpMax30102::RATE_HZ;
    config.rate_seconds = 1;
    config.gain_levels = GpMax30102::GAIN_LEVELS;
    config.largest_led_current = GpMax30102::LARGEST_CURRENT;
    config.buffer = samples;
    config.buffer_samples = BUFFER_SAMPLES;
    config.set_sampling = [](void *, bool on) { return on ? sensor.start() : sensor.stop(); };
    config.set_led = [](void *, uint8_t led, uint16_t to) { return sensor.setCurrent(led, to); };
    config.set_gain = [](void *, uint8_t led, uint8_t to) { return sensor.setGain(led, to); };
    config.show = [](void *, const gp_display *shown) { return hasDrawn = screen.show(shown); };
    config.shows_warnings = true;
}

// A display that does not answer at first may be slow to start, or still hold an old value.
void greet()
{
    hasDrawn = hasDrawn || screen.say("glucopulse", hasSensor ? "Ready" : "No sensor found");
}

void watchButton()
{
    static bool wasDown;
    const bool down = digitalRead(BUTTON_PIN) == LOW;
    if (down && !wasDown) {
        gp_meter_press_button(&meter);
    }
    wasDown = down;
}

void setup()
{
    Serial.begin(115200);
    pinMode(BUTTON_PIN, INPUT_PULLUP);
    Wire.begin();
    Wire.setClock(400000);
#if defined(WIRE_HAS_TIMEOUT) || defined(ARDUINO_ARCH_AVR)
    Wire.setWireTimeout(25000, true);  // Or a stuck bus would stop the meter for good.
#endif
    describeMeter();
    gp_meter_init(&meter, &config);
    // Both parts keep their power through a reset, so the LEDs and an old value may still be on.
    hasSensor = sensor.stop();
    greet();
}

void loop()
{
    static uint32_t tickedAtMs;
    // One command a turn, so that its reply goes out before a repeat of it is handled.
    for (int next = -1; next != 0 && (next = Serial.read()) >= 0;) {
        gp_meter_receive_byte(&meter, next);
    }
    const uint32_t elapsedMs = millis() - tickedAtMs;
    if (elapsedMs >= TICK_MS) {
        tickedAtMs += elapsedMs;
        gp_meter_tick(&meter, elapsedMs);
        sensor.readInto(&meter);
        gp_meter_set_sensors(&meter, sensor.fingerOn(), GP_UNKNOWN_BATTERY);
        watchButton();
        greet();
    }
    // One short packet a turn, so that commands never wait long enough to overflow the port.
    uint8_t bytes[48];
    if (const size_t count = gp_meter_next_bytes(&meter, bytes, sizeof bytes)) {
        Serial.write(bytes, count);
    }
#ifdef __AVR__
    if (!Serial.available()) {
        sleep_mode();  // Until the next interrupt, a millisecond at most.
    }
#endif
}

/* A meter whose serial line is standard input and output. */
#include <stdio.h>

#include "gp_meter.h"

static bool set_sampling(void *context, bool on)
{
    (void)context;
    (void)on;
    return true;
}

static bool show(void *context, const gp_display *display)
{
    (void)context;
    (void)display;
    return true;
}

int main(void)
{
    static const gp_channel channel = {GP_PPG, 0, "ppg", NULL};
    static uint8_t buffer[600], samples[600], bytes[400];
    static const gp_config config = {
        .serial = "S", .channels = &channel, .channel_count = 1, .value_bytes = 1,
        .rate_samples = 1, .rate_seconds = 1, .buffer = buffer, .buffer_samples = sizeof buffer,
        .set_sampling = set_sampling, .show = show,
    };
    gp_meter meter;
    gp_meter_init(&meter, &config);
    for (unsigned i = 0; i < sizeof samples; i++) {
        samples[i] = (uint8_t)i;
    }
    for (int byte = 0; byte != EOF;) {
        if ((byte = getchar()) != EOF) {
            gp_meter_receive_byte(&meter, (uint8_t)byte);
        } else {
            gp_meter_add_samples(&meter, samples, sizeof samples);
        }
        for (size_t count; (count = gp_meter_next_bytes(&meter, bytes, sizeof bytes)) > 0;) {
            fwrite(bytes, 1, count, stdout);
        }
    }
    return 0;
}

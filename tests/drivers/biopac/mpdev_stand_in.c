/* Stands in for BIOPAC's mpdev.dll. It checks the order and the arguments of calls, and counts:
 * input n reads 1000 n + the sample number. The serial number chooses a fault. */

#include <stdint.h>
#include <string.h>

enum { SUCCESS = 1, DLL_BUSY = 3, BAD_ARGUMENT = 4, NOT_CONNECTED = 5, BUSY = 9, NO_CHANNEL = 10,
       COMMUNICATION = 11, NOT_IN_NETWORK = 13, OVERRUN = 14 };
enum { INPUTS = 16, VALUES_PER_RECEIVE = 7, OVERRUN_AT = 70 };

int connected, acquiring, unit_type, link_type;
double period_ms;

static int daemon_running, daemon_error, overruns, overrun_wanted, overstates;
static int inputs[INPUTS], input_count;
static long sent;

int connectMPDev(int type, int method, const char *serial)
{
    if (connected || strcmp(serial, "held") == 0) return DLL_BUSY;
    if (strcmp(serial, "absent") == 0) return NOT_IN_NETWORK;
    overrun_wanted = strcmp(serial, "overrun") == 0;
    overstates = strcmp(serial, "overstates") == 0;
    unit_type = type;
    link_type = method;
    connected = 1;
    return SUCCESS;
}

int disconnectMPDev(void)
{
    connected = 0;
    return SUCCESS;
}

int setSampleRate(double milliseconds)
{
    if (!connected) return NOT_CONNECTED;
    if (milliseconds < 0.01) return BAD_ARGUMENT;
    period_ms = milliseconds;
    return SUCCESS;
}

int setAcqChannels(const int32_t *enabled)
{
    if (!connected) return NOT_CONNECTED;
    input_count = 0;
    for (int i = 0; i < INPUTS; i++)
        if (enabled[i]) inputs[input_count++] = i + 1;
    return input_count ? SUCCESS : NO_CHANNEL;
}

int startMPAcqDaemon(void)
{
    if (acquiring) return BUSY;
    daemon_running = 1;
    daemon_error = SUCCESS;
    return SUCCESS;
}

int startAcquisition(void)
{
    if (!daemon_running || !input_count || period_ms == 0) return BAD_ARGUMENT;
    acquiring = 1;
    sent = 0;
    return SUCCESS;
}

int stopAcquisition(void)
{
    acquiring = daemon_running = 0;
    return SUCCESS;
}

int receiveMPData(double *buffer, uint32_t wanted, uint32_t *received)
{
    *received = 0;
    if (!acquiring) return NOT_CONNECTED;
    if (overrun_wanted && sent >= OVERRUN_AT && overruns++ == 0) {
        daemon_error = OVERRUN;
        return COMMUNICATION;
    }
    for (; *received < wanted && *received < VALUES_PER_RECEIVE; sent++)
        buffer[(*received)++] = 1000.0 * inputs[sent % input_count] + (double)(sent / input_count);
    if (overstates) *received = wanted + 1;
    return SUCCESS;
}

int getMPDaemonLastError(void)
{
    return daemon_error;
}

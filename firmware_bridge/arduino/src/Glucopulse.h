// Everything that a meter's sketch needs. MIT licence.
#pragma once

#include "GpMax30102.h"
#include "GpScreen.h"
#include "gp_meter.h"

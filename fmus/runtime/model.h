/* Chooses the `Model` that a file runs, by what is defined before this header. */

#ifndef COSIM_MODEL_H
#define COSIM_MODEL_H

#if defined(IS_PYTHON)
#include "python.h"
#elif defined(N_VALUES)
#include "block.h"
#else
#include "system.h"
#endif

#endif

/* What the headers of a block need from its generated C, which block.c.jinja writes and which comes before them.
 *
 * The blocks of an exported FMU share one folder of sources, so these cannot be in a header of a fixed name.
 *
 *   block_NAME, casadi_int, WORK_*    the equations as functions, and the sizes of their work space
 *   ARGUMENTS(m)                      what each of those functions takes first
 *   N_*                               the counts of values, tables, series and rules
 *   STEPPED, OBSERVED, KNOWNS, RULES  the outputs of each method, the parameters and inputs, and the rules' messages
 *   TABLE_SIZES, WINDOW_SERIES, SERIES_NAMES, DATA_FORMAT, GUID    what the block's data must match
 *   TAKE_RENEWED(m)                   defined if the block renews states; it copies them from the result
 *   TAKE_ADVANCED(m), N_ADVANCED      the same for the states that a step gives, which by default are all
 *   SPLITS_STEPS                      whether the block has a longest step
 *   ENDING, FAILURE                   an output that ends the run, if there is one, and the message if that is an error
 *   IS_CONTINUOUS                     defined in continuous time, as are INTEGRATED, NOMINALS and further counts
 *   MEMORIES, REMEMBERED              in continuous time, states that copy outputs after each step, and those outputs */

#ifndef COSIM_BLOCK_SHAPE_H
#define COSIM_BLOCK_SHAPE_H

#if !defined(N_VALUES) || !defined(ARGUMENTS) || !defined(GUID)
#error "a block's generated C must come before this header"
#endif

#ifndef TAKE_RENEWED
#define N_ADVANCED N_STATES
#define TAKE_ADVANCED(m) memcpy((m)->now.values + N_KNOWNS, (m)->result, N_STATES * sizeof(double));
#endif

#ifndef IS_CONTINUOUS
#define N_DELAYS 0
#endif

#endif

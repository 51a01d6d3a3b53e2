/* The functions of a model that the core calls. They have FMI's signatures, so an FMU's own can stand here. */

#ifndef COSIM_CALLS_H
#define COSIM_CALLS_H

/* cosim/master/calls.py has the same order. */
enum {
    DO_STEP,
    SAVE,
    RESTORE,
    RELEASE,
    SET_TIME,
    SET_STATES,
    GET_STATES,
    GET_RATES,
    GET_INDICATORS,
    GET_NOMINALS,
    COMPLETE_STEP,
    ENTER_EVENT,
    UPDATE_STATES,
    LEAVE_EVENT,
    GET_TANGENT,
    SET_SLOPES,
    SET_CLOCK,
    GET_CLOCK,
    GET_INTERVAL,
    GET_SHIFT,
    N_CALLS
};

typedef void Function(void);

/* What FMI 2 reports of one round of an event. */
typedef struct {
    int again, terminate, new_nominals, new_states, timed;
    double next;
} EventInfo;

#endif

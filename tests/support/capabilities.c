/* The optional functions of the FMUs in models.c. A model description says which of them a master may call. */

/* By central differences, which are exact for these equations. v[9] counts the calls.
 * The derivative of state i has the value reference 10 + i. */
static int tangent(Handle c, const unsigned *unknowns, size_t n, const unsigned *knowns, size_t m, const double *seed,
                   double *found) {
    memset(found, 0, n * sizeof *found);
    for (int sign = -1; sign <= 1; sign += 2) {
        Model moved = *M;
        for (size_t i = 0; i < m; i++) moved.now.v[knowns[i]] += sign * 1e-3 * seed[i];
        outputs(&moved), derivatives(moved.now.v, moved.now.v, moved.now.v + 10);
        for (size_t i = 0; i < n; i++) found[i] += sign * moved.now.v[unknowns[i]] / 2e-3;
    }
    return V[9]++, OK;
}

static int output_slope(Handle c, unsigned reference, double *slope) {
    *slope = reference ? V[4] * (V[1] - M->now.slopes[2]) : V[1]; /* of a mass's force or position */
    return V[9]++, OK;
}

#if FMI == 2
Status fmi2GetDirectionalDerivative(Handle c, const unsigned u[], size_t n, const unsigned k[], size_t m,
                                    const double seed[], double found[]) {
    return tangent(c, u, n, k, m, seed, found);
}
Status fmi2GetRealOutputDerivatives(Handle c, const unsigned r[], size_t n, const int orders[], double x[]) {
    return output_slope(c, r[0], x);
}
Status fmi2SetRealInputDerivatives(Handle c, const unsigned r[], size_t n, const int orders[], const double x[]) {
    return M->now.slopes[r[0]] = x[0], OK;
}
#else
Status fmi3GetDirectionalDerivative(Handle c, const unsigned u[], size_t n, const unsigned k[], size_t m,
                                    const double seed[], size_t seeds, double found[], size_t count) {
    return seeds == m && count == n ? tangent(c, u, n, k, m, seed, found) : ERROR;
}
Status fmi3GetOutputDerivatives(Handle c, const unsigned r[], size_t n, const int orders[], double x[], size_t count) {
    return output_slope(c, r[0], x);
}
Status fmi3EnterStepMode(Handle c) { return M->now.mode == 2 && M->now.has_event_mode ? M->now.mode = 3, OK : ERROR; }
Status fmi3SetClock(Handle c, const unsigned r[], size_t n, const bool active[]) {
    return M->now.mode == 2 && !M->now.ticks ? M->now.ticks = active[0], V[4] = M->now.time, OK : ERROR;
}
Status fmi3GetIntervalDecimal(Handle c, const unsigned r[], size_t n, double x[], fmi3IntervalQualifier how[]) {
    return x[0] = V[5], how[0] = fmi3IntervalChanged, OK;
}
Status fmi3GetShiftDecimal(Handle c, const unsigned r[], size_t n, double x[]) { return x[0] = 0.125, OK; }
#endif

// Property tests try the same cases on every run, so that a failure is never a matter of luck.

/** Parameters for `fc.assert`. PENSTOCK_TEST_SEED tries other cases, and PENSTOCK_TEST_RUNS more of them. */
export function trials(seed: number, numRuns = 100): { seed: number; numRuns: number } {
  const { PENSTOCK_TEST_SEED, PENSTOCK_TEST_RUNS } = process.env;
  return { seed: Number(PENSTOCK_TEST_SEED ?? seed), numRuns: Number(PENSTOCK_TEST_RUNS ?? numRuns) };
}

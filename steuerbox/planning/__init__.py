"""Pure planning: the job, the optimiser and the checker that every plan must pass."""

"""Analysis of bench recordings: cycle averages, valve curves and their uncertainty. It does no I/O."""

"""The sums of a study with a tolerance, whose weights are too many to be applied on the driver."""

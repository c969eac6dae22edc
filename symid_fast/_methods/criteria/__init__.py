"""The cost of a family on some data, and its normal equations."""

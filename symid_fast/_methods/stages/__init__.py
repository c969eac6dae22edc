"""The stages before and after a search: delays, outliers, checks and the choice of criterion."""

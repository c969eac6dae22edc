"""The methods of Sato, Sato and Damm. docs/paper-map.md leads from the paper to the functions."""

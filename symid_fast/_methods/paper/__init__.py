"""The methods of Sato, Sato and Damm. docs/methods/paper-map.md maps the paper to the code."""

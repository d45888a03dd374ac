"""The methods of the source papers, each under its author's name."""

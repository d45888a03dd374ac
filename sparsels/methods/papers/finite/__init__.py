"""What the finite methods of Lawson and Hanson, Han, Popescu and Übi share."""

"""Files below their formats: bytes, atomic writes, faults, and the .npz archive that results and problems share."""

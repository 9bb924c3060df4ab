"""From records of cells to a Table, for the formats that hold one."""

"""What the missing ranks would have been: exactly where affordable, and otherwise by simulation."""

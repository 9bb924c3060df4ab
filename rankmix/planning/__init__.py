"""The planner: what each piece of work costs, and so which method runs and for how long.

A cost is an estimate in nanoseconds, made from the sizes of the data. It is never a timing, so no result
depends on the machine's speed. Families and algorithms state sizes and receive decisions; the figures that
lead from one to the other stand only here.
"""

"""The steps that are particular to one design of `rankmix.simulate`."""

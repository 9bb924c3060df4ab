"""The archive format of saved results. See docs/saving.md."""

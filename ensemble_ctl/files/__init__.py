"""Reading and writing: system files, tables, instrument formats, the run folder."""

"""Data files, the analysis file and the files a run writes."""

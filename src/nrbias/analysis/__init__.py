"""A whole analysis: its file, the tables it asks for and the files it writes."""

"""One document model, its HTML, Word and Excel writers, and the plots."""

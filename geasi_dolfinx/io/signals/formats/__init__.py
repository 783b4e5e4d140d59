"""One module for each format of ECG but tables. Each has ``SUFFIXES`` and ``read``."""

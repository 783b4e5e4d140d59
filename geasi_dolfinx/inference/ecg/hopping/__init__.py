"""A given number of sites on a given surface, by a global search for an ECG."""

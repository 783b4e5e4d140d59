"""Lead systems, lead fields and the forward ECG."""

"""Beats that come down the conduction system, sampled beside an ECG."""

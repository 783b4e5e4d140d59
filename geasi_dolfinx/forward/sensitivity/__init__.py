"""Derivatives of the activation time in the sites."""

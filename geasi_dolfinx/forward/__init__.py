"""From sites and tissue to times, leads, and their derivatives."""

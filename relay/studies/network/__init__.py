"""Networks with a relay in every bay: their closed loop, and the study of their coordination."""

"""What a fit asks for, and what it makes of the answers.

This code sees public and released values alone, so it can affect accuracy and not privacy.
"""

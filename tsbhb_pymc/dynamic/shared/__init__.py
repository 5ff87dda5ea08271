"""What items share: indices by date, and the structural model that forecasts them.

A constant that is marked "chosen" was set by hand, with cuts of the benchmark panels' training
windows and their validation tails in view. Its comment says what it is for, and is no derivation.
"""

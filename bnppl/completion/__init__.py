"""The completion route: p(observed cells) as the closed form, summed over the missing cells.

It shares no likelihood code with `bnppl.models`, which integrates in the other order.
"""

"""The HTML report, made from stored results alone.

`page` fills in the template beside it.
"""

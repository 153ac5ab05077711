"""Reading responses from the files that a solver leaves in its run folder.

A reader is any function of the folder's path; those here can also say where they read (`base`). `text` and
`column` take any text file, and `opensees` and `vtk` know their formats. The finite-element solvers share one
way to choose a value (`structural`), for which each turns its files into `blocks`.
"""

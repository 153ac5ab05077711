"""Reading responses from the files that a solver leaves in its run folder.

A reader is any function of the folder's path; those here can also say where they read (`base`). `text` and
`column` take any text file. `calculix`, `opensees` and `vtk` know their formats.
"""

"""Fit models to MRI scans and curves by variational Bayes, with the vbimage program.

A keyword is a flag of the program, with ``_`` for ``-``. Wrong input raises ValueError, and any other failure
RuntimeError. ``print(vbimage.run("help", "asl"))`` lists the flags of a model.
"""

from ._commands import fit, run
from ._process import VbimageWarning
from ._result import Result

__all__ = ["Result", "VbimageWarning", "fit", "run"]

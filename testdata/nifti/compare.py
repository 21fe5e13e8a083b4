"""Check with nibabel that images written by the Go tests match their sources.

Arguments: pairs of a source and its copy. Exits with an error at the first difference.
"""

import sys

import nibabel as nib
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal


def compare(source, copy):
    assert copy.shape[:3] == (*source.shape, 1)[:3]
    assert copy.get_data_dtype() == np.dtype("<f4")
    assert_array_equal(copy.get_fdata().ravel("F"), source.get_fdata().astype("f4").ravel("F"))
    assert_allclose(copy.affine, source.affine, atol=1e-5)
    assert_array_equal(copy.header["pixdim"][1:4], source.header["pixdim"][1:4])
    if isinstance(source.header, nib.Nifti1Header):
        assert_allclose(copy.get_qform(), source.get_qform(), atol=1e-5)
        assert_allclose(copy.get_sform(), source.get_sform(), atol=1e-5)
        assert copy.header["qform_code"] == source.header["qform_code"]
        assert copy.header["sform_code"] == source.header["sform_code"]
        assert copy.header.get_xyzt_units()[0] == source.header.get_xyzt_units()[0]


if __name__ == "__main__":
    for source, copy in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        print(source, flush=True)
        compare(nib.load(source), nib.load(copy))

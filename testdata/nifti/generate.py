"""Write the images in this folder, and what nibabel reads from them to expected.json.

Run: /usr/bin/python3 testdata/nifti/generate.py
"""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.eulerangles import euler2mat

HERE = Path(__file__).parent
SHAPE = (4, 3, 2, 3)
RAMP = np.arange(np.prod(SHAPE)).reshape(SHAPE, order="F")
SERIES = (RAMP * 1.25 - 20).astype("f4")

# The two transforms differ, so that a test can tell which was used. The qform is left-handed.
QFORM = nib.affines.from_matvec(euler2mat(0.3, -0.2, 0.1) * [2, 2.5, -4], [10, -20, 30])
SFORM = np.array([[-2, 0.25, 0, 90], [0.125, 2.5, 0.5, -126], [0, -0.25, 4, -72], [0, 0, 0, 1]])

expected = {}


def save(name, data=SERIES, kind=nib.Nifti1Image, order="<", extension=None):
    header = kind.header_class(endianness=order)
    header.set_data_dtype(data.dtype)
    image = kind(data, None, header)
    header = image.header
    if isinstance(header, nib.Nifti1Header):
        header.set_qform(QFORM, "scanner")
        header.set_sform(SFORM, "mni")
        header.set_xyzt_units("mm", "sec")
    header["pixdim"][1:5] = [2, 2.5, 4, 1.5]
    if extension:
        header.extensions.append(nib.nifti1.Nifti1Extension("comment", extension))
    image.to_filename(HERE / name)


def patch(name, kind, fields):
    """Set header fields to values that nibabel would correct on saving."""
    with open(HERE / name, "r+b") as file:
        header = kind.header_class(file.read(kind.header_class.sizeof_hdr), check=False)
        for field, value in fields.items():
            header[field] = value
        file.seek(0)
        file.write(header.binaryblock)


def case(name, data=SERIES, kind=nib.Nifti1Image, order="<", extension=None, **fields):
    save(name, data, kind, order, extension)
    if fields:
        patch(name, kind, fields)
    image = nib.load(HERE / name)
    header = image.header
    shape = (*image.shape, 1, 1)
    coded = isinstance(header, nib.Nifti1Header) and header["qform_code"] + header["sform_code"] > 0
    expected[name] = {
        "shape": shape[:3],
        "volumes": int(np.prod(shape[3:])),
        "spacing": header["pixdim"][1:4].tolist(),
        "affine": image.affine[:3].tolist(),
        "oriented": bool(coded),
        "values": image.get_fdata().astype("f4").ravel(order="F").tolist(),
    }


def extremes(dtype):
    """A ramp that starts with values which a wrong sign or width would spoil."""
    if np.dtype(dtype).kind == "f":
        data, ends = (RAMP / 7 - 3).astype(dtype), (-3e38, 1e-30)
    else:
        data, ends = RAMP.astype(dtype), (np.iinfo(dtype).min, np.iinfo(dtype).max)
    data[0, 0, 0, 0], data[1, 0, 0, 0] = ends
    return data[..., :2]


def main():
    case("series.nii")
    case("gzipped.nii.gz")
    case("extension.nii", extension=b"a comment that is longer than one block of sixteen bytes")
    case("pair.hdr", kind=nib.Nifti1Pair)
    case("pair-gzipped.hdr.gz", kind=nib.Nifti1Pair, order=">", extension=b"in the header file")
    case("nifti2.nii", kind=nib.Nifti2Image)
    case("nifti2-big.nii.gz", kind=nib.Nifti2Image, order=">", extension=b"a comment")
    case("nifti2-pair.hdr", kind=nib.Nifti2Pair)
    case("analyze.hdr", kind=nib.AnalyzeImage)
    case(
        "analyze-spm.hdr",
        RAMP.astype("i2"),
        nib.Spm2AnalyzeImage,
        ">",
        origin=[2, 3, 1, 0, 0],
        scl_slope=0.5,
        scl_inter=3,
    )

    for dtype in ["uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64"]:
        case(f"{dtype}.nii", extremes(dtype))
        if np.dtype(dtype).itemsize > 1:
            case(f"{dtype}-big.nii", extremes(dtype), order=">")

    case("scaled-int16.nii", extremes("int16"), scl_slope=0.1, scl_inter=-7.3)
    case("scaled-float32.nii", order=">", scl_slope=1, scl_inter=100)
    case("scaled-nifti2.nii", extremes("uint8"), nib.Nifti2Image, scl_slope=-0.1, scl_inter=2)
    # Arithmetic in float32 would lose these values to the offset.
    case("scaled-int32.nii", (RAMP + 2**30).astype("i4"), scl_slope=1, scl_inter=-(2**30))
    case("slope-zero.nii", RAMP.astype("i2"), scl_slope=0, scl_inter=5)
    case("slope-nan.nii", RAMP.astype("i2"), scl_slope=np.nan, scl_inter=np.nan)

    case("fifth-axis.nii", SERIES[:, :, :, None, :])
    case("one-slice.nii", SERIES[:, :, :1])
    case("one-volume.nii", SERIES[..., :1])
    case("3d.nii", SERIES[..., 0])
    case("2d.nii", SERIES[..., 0, 0])

    volume = SERIES[..., 0]
    case("qform-only.nii", volume, sform_code=0)
    case("sform-only.nii", volume, qform_code=0)
    case("neither.nii", volume, qform_code=0, sform_code=0)
    case("unknown-code.nii", volume, sform_code=77)
    case("odd-pixdim.nii", volume, sform_code=0, pixdim=[0, -2, 2.5, 0, 1, 1, 1, 1])
    case("quaternion-above-1.nii", volume, sform_code=0, quatern_b=0, quatern_c=0.6, quatern_d=0.8000001)

    save("refused-complex.nii", volume.astype("c8"))
    save("refused-rgb.nii", np.zeros(SHAPE[:3], [(channel, "u1") for channel in "RGB"]))
    save("refused-two-axes.nii", np.zeros((2, 2, 2, 3, 2), "u1"))

    lines = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in expected.items())
    (HERE / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()

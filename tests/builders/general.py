"""Arrays and pictures, written by the libraries that people write them with."""

import contextlib

import h5py
import nibabel
import numpy as np
import tifffile
from PIL import Image
from scipy.io import savemat

from builders.common import AXIAL, LATERAL, PATIENT, SPACING, STEP


def nifti(path, volume):
    image = nibabel.Nifti1Image(volume.T, np.diag([LATERAL, AXIAL, STEP, 1]))
    image.header.set_xyzt_units("mm")
    image.to_filename(path)


def itk(path, volume, direction=None, origin=(0, 0, 0), compress=False):
    """MetaImage, NRRD or NIfTI, as ITK-SNAP and Slicer write them."""
    import SimpleITK

    image = SimpleITK.GetImageFromArray(volume)
    image.SetSpacing((LATERAL, AXIAL, STEP))
    image.SetOrigin(origin)
    image.SetDirection(np.ravel(np.eye(3) if direction is None else direction).tolist())
    # ITK cannot open every name on every system.
    with contextlib.chdir(path.parent):
        SimpleITK.WriteImage(image, path.name, compress)


def video(path, volume, codec="ffv1", **options):
    import av

    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 5, options=options)
        stream.height, stream.width = volume.shape[1:]
        stream.pix_fmt = "gray" if codec == "ffv1" else "yuv420p"
        for frame in (*(av.VideoFrame.from_ndarray(one, "gray") for one in volume), None):
            container.mux(stream.encode(frame))


def mat73(path, volume):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["images"] = volume.transpose(0, 2, 1)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def authors_mat(path, volume):
    bscans = {
        f"B{index}": ((bscan / 255) ** 4).astype(np.float32) for index, bscan in enumerate(volume)
    }
    savemat(
        path, {**bscans, "Distance": STEP, "ScaleZ": AXIAL, "ScaleX": LATERAL, "PatientID": PATIENT}
    )


def imagej(path, volume):
    metadata = {"spacing": SPACING[0], "unit": "um", "axes": "ZYX"}
    tifffile.imwrite(
        path, volume, imagej=True, resolution=(1 / SPACING[2], 1 / SPACING[1]), metadata=metadata
    )


def ome(path, volume):
    sizes = {
        "PhysicalSizeZ": STEP,
        "PhysicalSizeZUnit": "mm",
        "PhysicalSizeY": SPACING[1],
        "PhysicalSizeX": SPACING[2],
    }
    tifffile.imwrite(
        path, volume, ome=True, photometric="minisblack", metadata={"axes": "ZYX", **sizes}
    )


def picture(bscan, mode):
    if mode == "16":
        return Image.fromarray(bscan.astype(np.uint16) * 257)
    if mode != "P":
        return Image.fromarray(bscan).convert(mode)
    order = np.random.default_rng(0).permutation(256)  # so that indices are not the greys
    image = Image.fromarray(np.argsort(order).astype(np.uint8)[bscan])
    image.putpalette(order.repeat(3).astype(np.uint8).tobytes())
    return image


def folder(extension, mode="L", **options):
    """Pictures numbered 2, 10, 18, …, among the things that people's folders collect."""

    def build(path, volume):
        path.mkdir()
        for index, bscan in enumerate(volume):
            picture(bscan, mode).save(path / f"{2 + 8 * index}{extension}", **options)
        for name in ("Thumbs.db", ".DS_Store", f"._2{extension}", "notes.txt"):
            (path / name).write_bytes(b"clutter")
        Image.new("L", (64, 64)).save(path / f"0{extension}")

    return build


def pages(mode, **options):
    def build(path, volume):
        first, *rest = (picture(bscan, mode) for bscan in volume)
        first.save(path, save_all=True, append_images=rest, **options)

    return build


def npy(path, volume):
    with path.open("wb") as file:
        np.save(file, volume)

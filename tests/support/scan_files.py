"""Scans as other programs write them. Each affine leads from the indices to RAS."""

import nibabel
import numpy as np
import pydicom
import SimpleITK
import tifffile
from pydicom import uid
from skimage.measure import find_contours

TO_LPS = np.diag([-1.0, -1, 1, 1])
PATIENT = {"PatientName": "Quixote^Alonso", "PatientID": "7734019"}


def write_scan(path, mask, affine):
    name, sizes = path.name.lower(), np.linalg.norm(affine[:3, :3], axis=0)
    if ".nii" in name:
        nibabel.Nifti1Image(mask, affine, dtype=mask.dtype).to_filename(path)
    elif ".mg" in name:
        nibabel.MGHImage(mask, affine).to_filename(path)
    elif ".ome." in name:
        about = dict(zip(["PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ"], sizes, strict=True))
        tifffile.imwrite(path, mask.T, compression="lzw", metadata={"axes": "ZYX", **about})
    elif ".tif" in name:
        about = {"axes": "ZYX", "spacing": sizes[2], "unit": "mm"}
        tifffile.imwrite(path, mask.T, imagej=True, resolution=1 / sizes[:2], metadata=about)
    elif "seg" in name and ".dcm" in name:
        segmentation({"tumour": mask}, affine).save_as(path, enforce_file_format=True)
    elif ".dcm" in name:
        structures({"tumour": contours_of(mask, affine)}).save_as(path, enforce_file_format=True)
    else:
        image, lps = SimpleITK.GetImageFromArray(mask.T), TO_LPS @ affine
        image.SetSpacing(sizes.tolist())
        image.SetOrigin(lps[:3, 3].tolist())
        image.SetDirection((lps[:3, :3] / sizes).ravel().tolist())
        SimpleITK.WriteImage(image, path, useCompression="raw" not in name)
    return path


def item(**attributes):
    dataset = pydicom.Dataset()
    for key, value in attributes.items():
        setattr(dataset, key, value)
    return dataset


def decimals(values):
    return [f"{value:.8f}"[:16] for value in np.ravel(values)]


def dicom(modality, kind, **attributes):
    dataset = item(Modality=modality, SOPClassUID=kind, **PATIENT, **attributes)
    dataset.SOPInstanceUID, dataset.SeriesInstanceUID = uid.generate_uid(), "1.2.3"
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return dataset


def planes_of(affine):
    """The orientation, the pixel's size with the rows' distance first, and a slice's place."""
    lps = TO_LPS @ affine
    sizes = np.linalg.norm(lps[:3, :2], axis=0)
    orientation = decimals((lps[:3, :2] / sizes).T)
    return orientation, decimals(sizes[::-1]), lambda k: decimals((lps @ [0, 0, k, 1])[:3])


def pixel_format(mask, bits):
    depth = {"BitsAllocated": bits, "BitsStored": bits, "HighBit": bits - 1}
    plain = {"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2"}
    return {"Columns": len(mask), "Rows": mask.shape[1], "PixelRepresentation": 0, **depth, **plain}


def segmentation(masks, affine, kind="BINARY"):
    """Empty frames are left out, and the others are in no order."""
    orientation, spacing, place = planes_of(affine)
    layers = list(masks.values())
    if kind == "LABELMAP":
        layers = [sum(number * mask for number, mask in enumerate(layers, 1))]
    frames = [
        (number, k, mask[..., k].T)
        for number, mask in enumerate(layers, 1)
        for k in np.random.default_rng(0).permutation(mask.shape[2])
        if mask[..., k].any()
    ]
    pixels = np.array([rows for _, _, rows in frames], dtype=np.uint8)
    between = decimals([np.linalg.norm(affine[:3, 2])])
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=orientation)],
        PixelMeasuresSequence=[item(PixelSpacing=spacing, SpacingBetweenSlices=between)],
    )
    return dicom(
        "SEG",
        uid.SegmentationStorage,
        **pixel_format(layers[0], 1 if kind == "BINARY" else 8),
        SegmentationType=kind,
        MaximumFractionalValue=255,
        NumberOfFrames=len(frames),
        SegmentSequence=[item(SegmentNumber=n, SegmentLabel=s) for n, s in enumerate(masks, 1)],
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=[
            item(
                PlanePositionSequence=[item(ImagePositionPatient=place(k))],
                SegmentIdentificationSequence=[item(ReferencedSegmentNumber=number)],
            )
            for number, k, _ in frames
        ],
        PixelData=(
            np.packbits(pixels, bitorder="little") if kind == "BINARY" else pixels
        ).tobytes(),
    )


def contours_of(mask, affine):
    loops = [
        np.column_stack([loop[:-1], np.full((len(loop) - 1, 2), (k, 1))])
        for k in range(mask.shape[2])
        for loop in find_contours(mask[..., k], 0.5)
    ]
    return [(loop @ (TO_LPS @ affine).T)[:, :3] for loop in loops]


def circle(radius, z, x=0):
    angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    return np.column_stack([x + radius * np.cos(angles), radius * np.sin(angles), np.full(100, z)])


def structures(contours, reference="1.2.5", **attributes):
    """The `attributes` are those of every contour."""

    def contour(loop):
        about = {"ContourGeometricType": "CLOSED_PLANAR", "NumberOfContourPoints": len(loop)}
        return item(ContourData=decimals(loop), **about | attributes)

    return dicom(
        "RTSTRUCT",
        uid.RTStructureSetStorage,
        StructureSetROISequence=[
            item(ROINumber=n, ROIName=s, ReferencedFrameOfReferenceUID=reference)
            for n, s in enumerate(contours, 1)
        ],
        ROIContourSequence=[
            item(ReferencedROINumber=number, ContourSequence=list(map(contour, loops)))
            for number, loops in enumerate(contours.values(), 1)
        ],
    )


def saved(dataset, path):
    dataset.save_as(path, enforce_file_format=True)
    return path


def compressed(dataset, syntax, frames):
    dataset.PixelData = pydicom.encaps.encapsulate(list(frames))
    dataset["PixelData"].VR, dataset.file_meta.TransferSyntaxUID = "OB", syntax
    return dataset


def write_series(folder, image, affine, **attributes):
    orientation, spacing, place = planes_of(affine)
    folder.mkdir()
    for k in range(image.shape[2]):
        geometry = {"ImageOrientationPatient": orientation, "ImagePositionPatient": place(k)}
        dataset = dicom(
            "CT", uid.CTImageStorage, **pixel_format(image, 16), **geometry | attributes
        )
        dataset.PixelSpacing, dataset.PixelData = spacing, image[..., k].T.astype("<u2").tobytes()
        dataset.save_as(folder / f"IM{k}", enforce_file_format=True)
    return folder

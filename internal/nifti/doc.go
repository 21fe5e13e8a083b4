// Package nifti reads and writes NIfTI images one volume at a time.
//
// It reads NIfTI-1, NIfTI-2 and Analyze 7.5, as one file or as a header and an image file,
// plain or gzipped, in either byte order. It writes single little-endian files.
//
// Where the standard leaves the geometry open (no qform or sform, a voxel size that is not
// positive, an Analyze origin) the package sees an image as nibabel does.
package nifti

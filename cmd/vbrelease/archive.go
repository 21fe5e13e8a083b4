package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"time"
)

// modified is the time of every member, since that of the build would differ between builds.
var modified = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

// pack makes the kind of archive that is usual on a system. It unpacks to one folder of its own name.
func pack(system, folder string, members []file) (file, error) {
	extension, write := ".tar.gz", writeTar
	if system == "windows" {
		extension, write = ".zip", writeZip
	}
	var content bytes.Buffer
	err := write(&content, folder+"/", members)
	return file{name: folder + extension, content: content.Bytes()}, err
}

func writeTar(dst io.Writer, prefix string, members []file) error {
	compressor := gzip.NewWriter(dst)
	archive := tar.NewWriter(compressor)
	for _, m := range members {
		header := tar.Header{Name: prefix + m.name, Mode: int64(m.mode), Size: int64(len(m.content)), ModTime: modified}
		if err := archive.WriteHeader(&header); err != nil {
			return err
		}
		if _, err := archive.Write(m.content); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), compressor.Close())
}

func writeZip(dst io.Writer, prefix string, members []file) error {
	archive := zip.NewWriter(dst)
	for _, m := range members {
		header := zip.FileHeader{Name: prefix + m.name, Method: zip.Deflate, Modified: modified}
		header.SetMode(m.mode)
		member, err := archive.CreateHeader(&header)
		if err != nil {
			return err
		}
		if _, err := member.Write(m.content); err != nil {
			return err
		}
	}
	return archive.Close()
}

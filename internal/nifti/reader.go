package nifti

import (
	"errors"
	"fmt"
	"io"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/inflate"
)

// chunkValues is how many values are converted at a time: few enough to stay in cache, and
// enough that reads of a plain file go past its buffer.
const chunkValues = 32 << 10

// Reader streams the volumes of an image. It is not safe for concurrent use.
type Reader struct {
	Header Header
	Files  []string // the single file, or the header file and the image file

	data    *stream
	storage storage
	chunk   []uint64 // of this type so that it is aligned for every other
	err     error    // the result of every further read
}

// Open finds the image that path names, with or without its extension, and checks its header
// against the size of the file. It reads no volume.
func Open(path string) (*Reader, error) {
	headerPath, err := resolve(path)
	if err != nil {
		return nil, err
	}
	var imagePath string
	if _, ext := splitExt(headerPath); ext == imageExt {
		imagePath = headerPath
		if headerPath, err = partner(imagePath, headerExt); err != nil {
			return nil, err
		}
	}
	r := &Reader{Files: []string{headerPath}}
	if r.data, err = openStream(headerPath); err != nil {
		return nil, err
	}
	if err := r.readHeader(imagePath); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// ReadHeader is Open for a caller that wants no volume.
func ReadHeader(path string) (Header, error) {
	r, err := Open(path)
	if err != nil {
		return Header{}, err
	}
	return r.Header, r.Close()
}

// readHeader leaves r.data at the start of the file that has the voxels. imagePath is empty
// unless the user named the image file of a pair.
func (r *Reader) readHeader(imagePath string) error {
	head, err := r.data.head()
	if err != nil {
		return err
	}
	raw, err := detect(r.data.path, head)
	switch {
	case err != nil:
		return err
	case !raw.single:
		err = r.openImageFile(imagePath)
	case imagePath != "":
		err = fault.New("%s is marked as a whole image, not as the header of %s", raw.path, imagePath).Hint(convertAgain)
	default:
		err = r.data.rewind()
	}
	if err != nil {
		return err
	}
	if r.Header, r.storage, err = raw.interpret(r.data.size); err != nil {
		return err
	}
	if !raw.single {
		if err := r.data.reconsiderGzip(r.storage.end); err != nil {
			return err
		}
	}
	return r.data.require(r.storage.end)
}

// openImageFile moves on from the header file of a pair.
func (r *Reader) openImageFile(path string) error {
	header := r.data
	if _, ext := splitExt(header.path); ext != headerExt {
		return fault.New("%s lacks the signature of a single-file NIfTI image", header.path).
			Hint("if it is the header of a pair, name it .hdr and keep the .img beside it; otherwise convert the image again")
	}
	if err := header.verify(); err != nil {
		return err
	}
	var err error
	if path == "" {
		if path, err = partner(header.path, imageExt); err != nil {
			return err
		}
	}
	image, err := openStream(path)
	if err != nil {
		return err
	}
	r.data, r.Files = image, append(r.Files, path)
	return header.file.Close()
}

// UseCores lets several cores inflate a large image, with up to 30 MB of memory. It must
// come before the first volume.
func (r *Reader) UseCores(cores int) {
	r.data.helpers, r.data.expected = inflate.Helpers(cores-1, r.storage.end), r.storage.end
}

// ReadVolume fills dst with the next volume, scaled, the first axis running fastest. It returns
// io.EOF after the last. A gzip checksum is verified with the last volume, so a caller must read
// them all before it trusts any.
func (r *Reader) ReadVolume(dst []float32) error {
	if voxels := r.Header.Grid.Voxels(); len(dst) != voxels {
		return fmt.Errorf("reading %s: room for %d voxels in place of %d", r.data.path, len(dst), voxels)
	}
	if r.err != nil {
		return r.err
	}
	if err := r.decode(dst); err != nil {
		r.err = r.data.explain(err, r.storage.end)
		return r.err
	}
	if r.data.position == r.storage.end {
		r.err = r.data.verify()
		if r.err != nil {
			return r.err
		}
		r.err = io.EOF
	}
	return nil
}

func (r *Reader) decode(dst []float32) error {
	if gap := r.storage.start - r.data.position; gap > 0 {
		if _, err := io.CopyN(io.Discard, r.data, gap); err != nil {
			return err
		}
	}
	datatype := datatypes[r.Header.Type]
	if r.Header.Type == Float32 && r.storage.scaling == unscaled {
		return r.readValues(view[byte](dst), datatype.size)
	}
	if r.chunk == nil {
		r.chunk = make([]uint64, (min(len(dst), chunkValues)*datatype.size+7)/8)
	}
	for len(dst) > 0 {
		n := min(len(dst), chunkValues)
		raw := view[byte](r.chunk)[:n*datatype.size]
		if err := r.readValues(raw, datatype.size); err != nil {
			return err
		}
		datatype.convert(dst[:n], raw, r.storage.scaling)
		dst = dst[n:]
	}
	return nil
}

// readValues fills raw with values of the given size, in the host's byte order.
func (r *Reader) readValues(raw []byte, size int) error {
	if _, err := io.ReadFull(r.data, raw); err != nil {
		return err
	}
	if r.storage.swapped {
		swapBytes(raw, size)
	}
	return nil
}

// Close releases the file.
func (r *Reader) Close() error { return r.data.file.Close() }

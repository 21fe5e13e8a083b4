package nifti

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/klauspost/compress/gzip"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/inflate"
)

const (
	// gzipMagic is the gzip signature and the code for deflate.
	gzipMagic = "\x1f\x8b\x08"
	// maxExpansion is the most that deflate can do: a match of 258 bytes in two bits.
	maxExpansion = 1032
	bufferSize   = 64 << 10
)

// stream is the content of a file, inflated if it starts as gzip does.
type stream struct {
	path     string
	file     *os.File
	size     int64         // of the file
	buffer   *bufio.Reader // inflate has a fast path for this very type
	gzipped  bool
	member   gzip.Reader
	parallel *inflate.Member // if it is not nil, it reads the current member
	resume   int64           // in the file: where the data of parallel begin
	helpers  int             // for the first member
	expected int64           // size of the content, if there are helpers
	inMember bool            // the current member's trailer is yet to be checked
	position int64           // in the content
}

func openStream(path string) (*stream, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, unreadable(path, err)
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	s := &stream{path: path, file: file, size: info.Size(), buffer: bufio.NewReaderSize(file, bufferSize)}
	magic, err := s.buffer.Peek(len(gzipMagic))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, errors.Join(err, file.Close())
	}
	s.gzipped = string(magic) == gzipMagic
	return s, nil
}

// Read joins the members of a gzip file itself, so that it can pass over padding between them.
func (s *stream) Read(p []byte) (n int, err error) {
	if !s.gzipped {
		n, err = s.buffer.Read(p)
		s.position += int64(n)
		return n, err
	}
	if !s.inMember {
		if err := s.nextMember(); err != nil {
			return 0, err
		}
	}
	n, err = s.readMember(p)
	s.position += int64(n)
	if errors.Is(err, io.EOF) {
		s.inMember, err = false, nil
	}
	return n, err
}

func (s *stream) readMember(p []byte) (n int, err error) {
	if s.parallel == nil {
		return s.member.Read(p)
	}
	if n, err = s.parallel.Read(p); errors.Is(err, io.EOF) {
		if err := s.seek(s.resume + s.parallel.End()); err != nil {
			return n, err
		}
		s.parallel = nil
	}
	return n, err
}

func (s *stream) seek(offset int64) error {
	_, err := s.file.Seek(offset, io.SeekStart)
	s.buffer.Reset(s.file)
	return err
}

func (s *stream) nextMember() error {
	for {
		b, err := s.buffer.ReadByte()
		if err != nil {
			return err
		}
		if b != 0 {
			break
		}
	}
	if err := s.buffer.UnreadByte(); err != nil {
		return err
	}
	if err := s.member.Reset(s.buffer); err != nil {
		return err
	}
	s.member.Multistream(false)
	s.inMember = true
	if s.helpers == 0 {
		return nil
	}
	read, err := s.file.Seek(0, io.SeekCurrent)
	if err == nil {
		s.resume = read - int64(s.buffer.Buffered())
		s.parallel = inflate.NewMember(io.NewSectionReader(s.file, s.resume, s.size-s.resume), s.expected, s.helpers)
		s.helpers = 0
	}
	return err
}

// verify reads to the end of the current gzip member, whose checksum vouches for what was read.
// It also recovers an error that came with the last bytes, which io.ReadFull drops.
func (s *stream) verify() error {
	if !s.inMember {
		return nil
	}
	var rest [4096]byte
	for s.inMember {
		if _, err := s.Read(rest[:]); ended(err) {
			return fault.New("%s is truncated: it ends after %d bytes, before its gzip checksum", s.path, s.size).Hint(copyAgain)
		} else if err != nil {
			return s.damaged(err)
		}
	}
	return nil
}

// head returns up to headSize bytes from the start, for detect.
func (s *stream) head() ([]byte, error) {
	head := make([]byte, headSize)
	n, err := io.ReadFull(s, head)
	switch {
	case err != nil && !ended(err):
		return nil, s.damaged(err)
	case s.gzipped && n < size1 && (s.inMember || n == 0):
		return nil, s.truncated(size1)
	}
	return head[:n], nil
}

// rewind starts again from the first byte.
func (s *stream) rewind() error {
	s.position, s.inMember = 0, false
	return s.seek(0)
}

// reconsiderGzip is for an image file, which has no header, so that its first voxels can spell
// the gzip signature. Such a file has just the size of the voxels and does not inflate.
func (s *stream) reconsiderGzip(plainSize int64) error {
	if _, named := cutSuffixFold(s.path, gzipExt); named || !s.gzipped || s.size != plainSize {
		return nil
	}
	_, err := io.Copy(io.Discard, s)
	s.gzipped = err == nil
	return s.rewind()
}

// require refuses a file that cannot hold the expected number of bytes.
func (s *stream) require(expected int64) error {
	switch {
	case !s.gzipped && s.size < expected:
		return fault.New("%s is truncated: expected %d bytes, found %d", s.path, expected, s.size).Hint(copyAgain)
	case s.gzipped && s.size < expected/maxExpansion:
		return fault.New("%s is truncated or its header is wrong: expected %d bytes (%s), more than its %d bytes of gzip can hold",
			s.path, expected, formatBytes(float64(expected)), s.size).Hint(copyAgain)
	}
	return nil
}

// explain words an error from reading content that should have the expected size.
func (s *stream) explain(err error, expected int64) error {
	if ended(err) {
		return s.truncated(expected)
	}
	return s.damaged(err)
}

func (s *stream) truncated(expected int64) error {
	content := "bytes"
	if s.gzipped {
		content = "bytes after decompression"
	}
	return fault.New("%s is truncated: expected %d %s, found %d", s.path, expected, content, s.position).Hint(copyAgain)
}

// damaged blames the file for any error but the operating system's.
func (s *stream) damaged(err error) error {
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("reading image: %w", err)
	}
	if errors.Is(err, gzip.ErrChecksum) {
		return fault.New("%s is damaged: its gzip checksum does not match its content", s.path).Hint(copyAgain)
	}
	return fault.New("%s is damaged: %w", s.path, err).Hint(copyAgain)
}

func ended(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}
